"""The precision that tags would have added, and sensitivity to the priors and to detection."""

import numpy as np
import xarray as xr
from scipy.special import betaincinv, softmax, xlog1py, xlogy

from sylvacast.inference.diagnostics import parameter_table
from sylvacast.models.seedlings.checks import QUANTILES
from sylvacast.models.seedlings.convolution import convolve
from sylvacast.models.seedlings.counts import Counts
from sylvacast.models.seedlings.density import FOUND, predictors, transition_rates
from sylvacast.models.seedlings.layout import SeedlingsLayout, lay_out
from sylvacast.models.seedlings.options import RATES, Beta, Gamma, SeedlingsOptions
from sylvacast.models.seedlings.sampling import sampler
from sylvacast.numerics.jit import Floats

_REFIT_DRAWS = 1000
_LARGE_REFIT_DRAWS = 200
_LARGE = 1000  # transitions
_OTHER_PRIORS: dict[str, dict[str, Beta | Gamma]] = {
    "survival ~ Beta(1.5, 1.5)": dict.fromkeys(("p_old", "p_new"), Beta(alpha=1.5, beta=1.5)),
    "arrival_rate ~ Gamma(0.01, 0.01)": {"arrival_rate": Gamma(shape=0.01, rate=0.01)},
    "f_new ~ Beta(9, 1)": {"f_new": Beta(alpha=9)},
}


def tagging(counts: Counts, layout: SeedlingsLayout, posterior: xr.Dataset, draws: xr.Dataset) -> xr.Dataset:
    """The length of each survival rate's central 90% interval, as fitted and had every seedling been tagged.

    Tags would have made each rate a beta posterior. Its survivors are those expected under each of `draws`.
    """
    data, survivors = layout.data, []
    for values, effects in zip(*layout.unlabel(draws), strict=True):
        rates = transition_rates(predictors(values, effects, data), values[FOUND], counts.transitions)
        _, old, missed = convolve(data.unresolved, rates).sum(axis=1)
        survivors.append(
            data.resolved[:, 1].sum(axis=1) + np.array([old, data.unresolved[2].sum() - old - missed])
        )
    totals = counts.old.sum(), counts.new[: counts.transitions].sum()
    names, fitted, tagged = [], [], []
    for name, at_risk, alive in zip(("p_old", "p_new"), totals, np.transpose(survivors), strict=True):
        if name not in layout.options.held:
            prior, alive = getattr(layout.options.priors, name), alive.clip(0, at_risk)
            low, high = betaincinv(prior.alpha + alive, prior.beta + at_risk - alive, [[0.05], [0.95]])
            names.append(name)
            fitted.append(np.ptp(np.quantile(posterior[name], [0.05, 0.95])))
            tagged.append((high - low).mean())
    lengths = {
        "fitted_length": ("parameter", np.array(fitted)),
        "tagged_length": ("parameter", np.array(tagged)),
    }
    return xr.Dataset(lengths, {"parameter": np.array(names, dtype=object)})


def sensitivity(
    counts: Counts, options: SeedlingsOptions, posterior: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    """The four rates under other assumptions, with the effective draws behind each.

    Other priors use importance reweighting of the draws. Other models of detection use a short refit.
    """
    fitted = np.array([posterior[name].to_numpy().ravel() for name in RATES])
    effective = _effective_draws(posterior)
    cases = {"as fitted": (fitted, np.full(fitted.shape[1], 1 / fitted.shape[1]), effective)}
    for label, priors in _OTHER_PRIORS.items():
        changed = {
            name: prior
            for name, prior in priors.items()
            if name not in options.held and prior != getattr(options.priors, name)
        }
        if changed:
            weights = softmax(sum(
                _log_prior(prior, fitted[RATES.index(name)])
                - _log_prior(getattr(options.priors, name), fitted[RATES.index(name)])
                for name, prior in changed.items()
            ))  # fmt: skip
            cases[label] = fitted, weights, effective / (weights.size * (weights**2).sum())
    size = _LARGE_REFIT_DRAWS if counts.transitions > _LARGE else _REFIT_DRAWS
    for label, other in _other_detections(options).items():
        layout = lay_out(counts.raised() if other.detection == "minimal" else counts, other)
        refit = sampler(layout).sample(rng, size, None).posterior.expand_dims("chain")
        cases[label] = (
            np.array([refit[name][0] for name in RATES]),
            np.full(size, 1 / size),
            _effective_draws(refit),
        )

    means = [draws @ weights for draws, weights, _ in cases.values()]
    quantiles = [
        [np.quantile(row, QUANTILES, weights=weights, method="inverted_cdf") for row in draws]
        for draws, weights, _ in cases.values()
    ]
    return xr.Dataset(
        {
            "mean": (("assumption", "parameter"), np.array(means)),
            "quantiles": (("assumption", "parameter", "quantile"), np.array(quantiles)),
            "effective_draws": ("assumption", [case[2] for case in cases.values()]),
        },
        {
            "assumption": np.array(list(cases), dtype=object),
            "parameter": np.array(RATES, dtype=object),
            "quantile": QUANTILES,
        },
    )


def _other_detections(options: SeedlingsOptions) -> dict[str, SeedlingsOptions]:
    views = {
        "f_new estimated": ("estimated", None),
        "f_new fixed at 0.9": ("estimated", 0.9),
        "fewest seedlings missed": ("minimal", None),
    }
    others = {
        label: options.model_copy(
            update={"detection": detection, "fixed": options.fixed.model_copy(update={"f_new": found})}
        )
        for label, (detection, found) in views.items()
    }
    return {
        label: other
        for label, other in others.items()
        if other.held != options.held and (len(other.held) < len(RATES) or other.terms)
    }


def _effective_draws(posterior: xr.Dataset) -> float:
    return float(parameter_table(posterior[list(RATES)])["ess_bulk"].min())


def _log_prior(prior: Beta | Gamma, draws: Floats) -> Floats:
    """Up to a constant."""
    if isinstance(prior, Beta):
        draws = draws.clip(1e-15, 1 - 1e-15)
        return xlogy(prior.alpha - 1, draws) + xlog1py(prior.beta - 1, -draws)
    return xlogy(prior.shape - 1, draws) - prior.rate * draws
