import numpy as np
import pytest

from sylvacast.models.ipm.remeasured import vital_rates as equations
from sylvacast.models.ipm.remeasured.rate_kernel import Packed, Plot, fill_rates
from sylvacast.models.ipm.remeasured.vital_rates import RATES, IpmRates, LogLinear, Stocking
from sylvacast.sources.fia.inventory import NATIONAL_DESIGN as DESIGN

SHAPE = TAXA, DRAWS = 3, 64
KNOTS, MOST_AREA, COMPETES = equations.knots_from(2.54), 25.0, np.array([1, 1, 0], np.float32)


def random_rates(rng):
    def normal(*shape):
        return rng.normal(0, 0.3, (*shape, *SHAPE)).astype(np.float32)

    coefficients = {
        name: LogLinear(
            normal(KNOTS.size if form.by_size else 1),
            {term: normal() for term in (*form.terms, *["warmth"] * form.covariates)}
            | {"overstocked": form.overstocked},
            {term: normal() for term in form.by_size},
            equations.relative_size(KNOTS, KNOTS).astype(np.float32),
        )
        for name, form in RATES.items()
    }
    return IpmRates(KNOTS, coefficients, normal(4), normal(), normal())


@pytest.mark.parametrize("climates", [1, DRAWS])
def test_the_kernel_equals_the_equations(climates):
    rng = np.random.default_rng(0)
    rates = random_rates(rng)

    def uniform(*shape):
        return rng.random(shape, np.float32)

    stocking = uniform(7, *SHAPE) * np.float32([60, 0, 900, 4, 5, 5, 5])[:, None, None]
    stocking[1] = stocking[4:].sum(axis=0)
    stocking[:, 1, :40] = 0
    plot = Plot(
        stocking=stocking.swapaxes(0, 1).copy(),
        unmodelled=3 * uniform(4, DRAWS),
        covariates=uniform(1, TAXA, climates),
        effects=uniform(4, *SHAPE) - 0.5,
        wait=4 * uniform(DRAWS),
        harvest_times=2 * uniform(TAXA, 1),
        severity=uniform(DRAWS),
        treated=uniform(*SHAPE) * (uniform(DRAWS) < 0.5),
        cut_before=np.where(uniform(DRAWS) < 0.5, np.nan, uniform(*SHAPE)),
    )
    by_size, cut = np.empty((2, KNOTS.size, *SHAPE), np.float32), np.zeros((4, *SHAPE), np.float32)
    ingrowth, taken = np.empty((2, *SHAPE), np.float32)
    fill_rates(Packed.of(rates, ["warmth"], COMPETES, DESIGN, MOST_AREA), plot, by_size, ingrowth, cut, taken)

    own, everyone = Stocking(*stocking[:4]), Stocking(*(COMPETES @ stocking[:4] + plot.unmodelled))
    terms = equations.stand_terms(own, everyone, DESIGN, MOST_AREA) | {"warmth": plot.covariates[0]}
    terms |= equations.history_terms(plot.cut_before, everyone)
    weight = COMPETES[:, None] * (own.tree_area + own.sapling_area)
    logging = np.average(rates.logging(terms, plot.effects[3]), axis=0, weights=weight)
    logged = (plot.wait < logging * plot.harvest_times) & (own.trees > 0)
    shares = rates.share_cut(terms["own_share"], plot.severity) * logged
    gone = (shares[1:] * stocking[4:]).sum(axis=0)
    gone += plot.treated * (own.tree_area - gone)
    terms |= equations.cutting_terms(
        own, gone / (own.tree_area + 1e-12), COMPETES @ gone / everyone.tree_area
    )

    assert 0.1 < logged.mean() < 0.9 and 0.1 < (terms["overstocked"] > 0).mean() < 0.9
    np.testing.assert_allclose(cut, shares, rtol=1e-4)
    np.testing.assert_allclose(taken, gone, rtol=1e-4)
    np.testing.assert_allclose(by_size[0], rates.log_growth(terms, plot.effects[0]), atol=1e-4)
    np.testing.assert_allclose(by_size[1], rates.log_hazard(terms, plot.effects[1]), atol=1e-4)
    np.testing.assert_allclose(ingrowth, rates.ingrowth(terms, plot.effects[2]), rtol=1e-4)
