"""One rate's regression: its design, the search for its mode, and its labelled draws."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, optimize

from sylvacast.inference.chain import Target
from sylvacast.models.ipm.remeasured import posterior, priors, vital_rates
from sylvacast.models.ipm.remeasured.census import Census
from sylvacast.models.ipm.remeasured.likelihood import (
    Quadrature,
    Records,
    expected_events,
    integrate_plots,
    normal_nodes,
)
from sylvacast.models.ipm.remeasured.link import Evidence
from sylvacast.models.ipm.remeasured.pooling import Likelihood
from sylvacast.numerics.groups import sum_by
from sylvacast.numerics.jit import Floats, Ints
from sylvacast.store.schema import Layout, Variable, dataset

_NEWTON_STEPS = 6
_LEAST_LOG_INTERVAL_SD = -9.0  # far below it, rounding error in the gamma's terms makes false modes


class Regression:
    """A rate, fitted to records that each belong to one of the census's intervals.

    `observe` gives it events and exposures and finds the mode, and may be called again with better ones.
    Without a `pooled` prior, it has the weak one.
    """

    def __init__(
        self,
        name: str,
        census: Census,
        interval: Ints,
        pooled: priors.RatePrior | None,
        diameter: Floats | None = None,
        stand: Evidence | None = None,
    ) -> None:
        self.name, self.rate, self.knots = name, vital_rates.RATES[name], census.knots
        climate = list(census.terms.columns[len(vital_rates.STAND_TERMS) :]) if self.rate.covariates else []
        self.terms = [*self.rate.terms, *climate]
        self.intervals, self.record_interval = np.unique(interval, return_inverse=True)
        covariates, rows = census.terms.iloc[self.intervals], census.intervals.iloc[self.intervals]
        self.centre: pd.Series = census.terms.iloc[interval].mean()
        self.plots, self.interval_plot = np.unique(rows["plot"], return_inverse=True)
        self.cell = (rows["period"] * len(census.areas) + rows["area"]).to_numpy(np.int64)
        self.interval_design = np.array((covariates - self.centre)[self.terms].T, order="C")
        self.record_design = np.ones((1, interval.size))
        if diameter is not None:
            by_size = (covariates - self.centre)[list(self.rate.by_size)].to_numpy()[self.record_interval]
            size = vital_rates.relative_size(diameter, self.knots)
            columns = [vital_rates.size_basis(diameter, self.knots), by_size * size[:, None]]
            self.record_design = np.array(np.hstack(columns).T, order="C")
        self.cells = census.period_ends.size, len(census.areas)
        self.weak = priors.coefficients(
            self.rate, len(self.record_design) - len(self.rate.by_size), len(climate)
        )
        pooled = pooled or priors.unpooled(self.rate, self.weak, self.cells[0], census.states)
        self.period_mean, self.process = pooled.period_mean, pooled.process
        self.root: Floats = np.linalg.cholesky(pooled.period_correlation).astype(float)
        self.prior = stand.update(pooled.prior) if stand else pooled.prior
        # What is known of the rate beforehand multiplies the exposure.
        known = self.period_mean[self.cell] + self.rate.overstocked * covariates["overstocked"].to_numpy()
        self.known_factor = np.exp(known)[self.record_interval]
        self.mode = np.concatenate([self.prior.mean, np.log([0.4, 0.4]), np.zeros(len(self.root))])

    def observe(self, events: Floats, exposure: Floats) -> None:
        self.events, self.exposure = events, exposure
        totals = sum_by(self.record_interval, events)
        # Growth that sums to less than nothing over a whole plot is taken as none.
        events = events - (np.minimum(totals, 0) / np.bincount(self.record_interval))[self.record_interval]
        totals = np.maximum(totals, 0)
        distinct, counts = np.unique(totals[totals > 0], return_counts=True)
        if not hasattr(self, "records"):
            levels = self.mode[: len(self.record_design) - len(self.rate.by_size)]
            expected = exposure @ np.exp(levels @ self.record_design[: levels.size])
            levels += np.log((totals.sum() + 1) / (expected + 1))
        self.records = Records(
            self.record_design,
            exposure * self.known_factor,
            self.record_interval,
            self.record_design @ events,
            self.interval_design,
            totals,
            self.cell,
            self.interval_plot,
            distinct,
            counts.astype(float),
            sum_by(self.interval_plot, totals),
            *normal_nodes(self.rate.nodes),
            *np.zeros((2, self.plots.size)),
        )
        for _ in range(2):  # the nodes follow the mode, and the mode the nodes
            self._place_nodes()
            self._climb()
        self._place_nodes()

    def tell_apart(self, species: Ints) -> pd.Series:
        """Give each of the records' `species` an effect on the level, and fit again.

        It is the species' events over those expected, shrunk as far as the prior says that species are
        alike. Its stems on one plot share that plot's effect, and so say little more than one does.
        """
        events, exposure = self.events, self.exposure
        plot, expected = self.interval_plot[self.record_interval], self.fitted_rates()[0] * exposure
        records = pd.DataFrame({"species": species, "plot": plot, "events": events, "expected": expected})
        on_plots = records.groupby(["species", "plot"]).sum()
        on_plots = on_plots.div(1 + on_plots["expected"] * (self.effect_sds**2).sum(), axis=0)
        levels = len(self.record_design) - len(self.rate.by_size)
        shape = 1 / np.linalg.inv(self.prior.precision)[:levels, :levels].mean()
        sums = on_plots.groupby("species").sum().clip(lower=0) + max(shape, 1.0)
        ratio = sums["events"] / sums["expected"]
        ratio /= np.average(ratio[species], weights=expected)
        self.known_factor = self.known_factor * ratio[species].to_numpy()
        self.observe(events, exposure)
        return np.log(ratio)

    def _scales(self, parameters: Floats) -> tuple[float, float]:
        """σ, and the gamma shape 1 / s²."""
        log_sd, log_interval_sd = parameters[self.prior.mean.size :][:2]
        return np.exp(log_sd), np.exp(-2 * log_interval_sd)

    def _place_nodes(self) -> None:
        """Expand each plot's likelihood about the mode of its effect, found by Newton's method."""
        sd, shape = self._scales(self.mode)
        expected, events = expected_events(self.mode, self.records)[2], self.records.interval_events
        effect = np.zeros(self.plots.size)
        for _ in range(_NEWTON_STEPS):
            scaled = expected * np.exp(effect)[self.interval_plot]
            share = scaled / (shape + scaled)
            slope = sum_by(self.interval_plot, events - (shape + events) * share)
            information = sum_by(self.interval_plot, (shape + events) * share * (1 - share))
            score = slope + information * effect
            effect += np.clip((score - 0.5) / (information + sd**-2) - effect, -1, 1)
        self.records = self.records._replace(plot_score=score, plot_information=information)

    def _slope(self, parameters: Floats) -> tuple[float, Floats]:
        """For the search alone. Below a floor on s, the density is carried on by its prior's slope."""
        gradient, at, floored = np.empty_like(parameters), self.prior.mean.size + 1, parameters.copy()
        floored[at] = max(parameters[at], _LEAST_LOG_INTERVAL_SD)
        value = posterior.density_without_periods(floored, gradient, self.records, self.prior)
        if below := floored[at] - parameters[at]:
            value, gradient[at] = value - self.prior.sd_shape * below, self.prior.sd_shape
        return value, gradient

    def _curvature(self) -> Floats:
        """By differences of the slope. No plot lies in two areas, so one shift serves all of a period's."""
        step, slope = 1e-5, self._slope(self.mode)[1]
        (periods, areas), first = self.cells, self.mode.size - len(self.root)
        shifts = linalg.block_diag(np.eye(first), np.kron(np.eye(periods), np.ones(areas)))
        rows = np.array([slope - self._slope(self.mode + step * shift)[1] for shift in shifts]) / step
        same_area = np.tile(np.eye(areas), (periods, periods))
        among_periods = np.repeat(rows[first:, first:], areas, axis=0) * same_area
        whole = np.block([[rows[:first]], [rows[:first, first:].T, among_periods]])
        return (whole + whole.T) / 2

    def _climb(self) -> None:
        """Move to the mode at the typical τ, by quasi-Newton steps scaled by the present curvature."""
        period_precision = (
            np.linalg.inv(self.root @ self.root.T) / posterior.typical_period_sd(self.prior) ** 2
        )
        precision = linalg.block_diag(np.zeros((self.prior.mean.size + 2,) * 2), period_precision)
        curvatures, directions = np.linalg.eigh(self._curvature() + precision)
        spread = directions / np.sqrt(np.maximum(np.abs(curvatures), 1.0))

        def loss(step: Floats) -> tuple[float, Floats]:
            parameters = self.mode + spread @ step
            (value, slope), penalty = self._slope(parameters), precision @ parameters
            return np.nan_to_num(parameters @ penalty / 2 - value, nan=1e100), (penalty - slope) @ spread

        settings = {"gtol": 0.01, "ftol": 0.0, "maxiter": 200}
        found = optimize.minimize(
            loss, np.zeros_like(self.mode), jac=True, method="L-BFGS-B", options=settings
        )
        self.mode = self.mode + spread @ found.x

    def plot_effects(self, parameters: Floats) -> Quadrature:
        expected = expected_events(parameters, self.records)[2]
        return integrate_plots(expected, *self._scales(parameters), self.records)

    def fitted_rates(self) -> tuple[Floats, Floats]:
        """Each record's rate at the mode: without its plot and interval effects, and with them."""
        part, log_factor, expected = expected_events(self.mode, self.records)
        nodes, shape = self.plot_effects(self.mode), self._scales(self.mode)[1]
        effect = (
            nodes.multiplier * (shape + self.records.interval_events) / (shape + expected * nodes.multiplier)
        )
        effect = (effect * nodes.weight[:, self.interval_plot]).sum(axis=0)
        rate = part / self.records.exposure * self.known_factor * np.exp(log_factor)[self.record_interval]
        return rate, rate * effect[self.record_interval]

    def likelihood(self) -> Likelihood:
        """Of the coefficients and the period effects, with σ and s at their mode."""
        size, slope, curvature = self.prior.mean.size, self._slope(self.mode)[1], self._curvature()
        slope[:size] += self.prior.precision @ (self.mode[:size] - self.prior.mean)
        curvature[:size, :size] -= self.prior.precision
        kept = np.delete(np.arange(slope.size), [size, size + 1])
        point = np.append(self.mode[:size], self.mode[size + 2 :] + self.period_mean)
        seen = np.append(np.arange(size), size + np.unique(self.cell))
        return Likelihood.about(point, slope[kept], curvature[np.ix_(kept, kept)], seen)

    @property
    def effect_sds(self) -> Floats:
        """σ and s at the mode."""
        return np.exp(self.mode[self.prior.mean.size :][:2])

    def target(self) -> Target:
        data = posterior.standardise(self.records, self.prior, self.mode, self._curvature(), self.root)
        return Target(posterior.density, data)

    @property
    def layout(self) -> Layout:
        """The stored parameters: those of the likelihood in its own order, then τ."""
        name, sized = self.name, bool(self.rate.by_size)
        layout = {
            "level": Variable(("knot_cm",) * sized, "float64", "1", f"log yearly {name} at mean conditions"),
            "by_size": Variable(
                ("crowding",), "float64", "1", "change in a term's effect per unit log diameter"
            ),
            "effect": Variable((f"{name}_term",), "float64", "1", f"effect of a term on log {name}"),
            "plot_sd": Variable((), "float64", "1", "sd of lasting plot effects, on the log scale"),
            "interval_sd": Variable((), "float64", "1", "sd of one plot's multiplier over one interval"),
            "period": Variable(("period", "area"), "float64", "1", "effect of an area in a period"),
            "period_sd": Variable((), "float64", "1", "sd of period effects"),
        }
        return {f"{name}_{key}": variable for key, variable in layout.items() if sized or key != "by_size"}

    def label(self, positions: Floats, data: posterior.Standardised) -> xr.Dataset:
        unpacked = (posterior.unpack(row, data)[:2] for row in positions)
        parameters, period_sd = map(np.array, zip(*unpacked, strict=True))
        sizes = [len(self.record_design) - len(self.rate.by_size), len(self.rate.by_size), len(self.terms), 2]
        level, by_size, effect, log_sds, period = np.split(parameters, np.cumsum(sizes), axis=1)
        arrays = {
            "level": level if self.rate.by_size else level[:, 0],
            "by_size": by_size,
            "effect": effect,
            "plot_sd": np.exp(log_sds[:, 0]),
            "interval_sd": np.exp(log_sds[:, 1]),
            "period": (period + self.period_mean).reshape(-1, *self.cells),
            "period_sd": period_sd,
        }
        coords: dict[str, Any] = {f"{self.name}_term": self.terms}
        if self.rate.by_size:
            coords |= {"knot_cm": self.knots, "crowding": list(self.rate.by_size)}
        named = {f"{self.name}_{key}": values for key, values in arrays.items()}
        return dataset(self.layout, named, ("draw",)).assign_coords(coords)

    def parameters_of(self, draws: xr.Dataset) -> Floats:
        """The likelihood's parameter vectors of labelled draws: the inverse of `label`."""
        arrays = {
            name: draws[name].to_numpy().reshape(draws.sizes["draw"], -1) for name in list(self.layout)[:-1]
        }
        arrays[f"{self.name}_period"] = arrays[f"{self.name}_period"] - self.period_mean
        return np.hstack([np.log(array) if name.endswith("_sd") else array for name, array in arrays.items()])
