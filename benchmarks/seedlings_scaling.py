"""CPU time of whole seedlings fits against the number of quadrats, with counts in the hundreds.

    python benchmarks/seedlings_scaling.py [--effects] [QUADRATS ...]

Each size runs as a pipeline with default options, over 10 years. The time is `cpu_seconds` of fits.csv: every
chain, the checks and the comparisons, but not compilation, which a small run does first. The likelihood
alone is also timed against the baseline of summing over survivors term by term.
"""

import argparse
import math
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
from scipy.special import expit, logit

import sylvacast
from sylvacast.models.seedlings import simulate
from sylvacast.models.seedlings.convolution import convolve

YEARS = 10
TRUTH = {"p_old": 0.7, "p_new": 0.3, "f_new": 0.7, "arrival_rate": 300.0}
EFFECTS = 'arrival_effects = ["quadrat", "year"]\nsurvival_effects = ["quadrat", "year"]\n'


def counts(quadrats, effects):
    rng, rates = np.random.default_rng(quadrats), dict(TRUTH)
    if effects:
        arrival, survival = rng.normal(0, 0.3, (2, quadrats, 1)) + rng.normal(0, 0.3, (2, 1, YEARS))
        rates["arrival_rate"] *= np.exp(arrival - arrival.mean())
        for name in "p_old", "p_new":
            rates[name] = expit(logit(TRUTH[name]) + survival - survival[:, :-1].mean())
    return simulate(rng, quadrats=quadrats, years=YEARS, first_old=300, **rates)


def fit(quadrats, effects):
    with tempfile.TemporaryDirectory() as folder:
        counts(quadrats, effects).to_csv(Path(folder, "counts.csv"), index=False)
        pipeline = Path(folder, "pipeline.toml")
        pipeline.write_text('[inputs]\nseedlings = "counts.csv"\n[fit.seedlings]\n' + EFFECTS * effects)
        tables = sylvacast.run(pipeline, Path(folder, "out"), workers=1, progress=False).tables
    found = tables["parameters"].set_index("parameter")
    error = max(abs(found.loc[name, "mean"] - true) / found.loc[name, "sd"] for name, true in TRUTH.items())
    return tables["fits"].iloc[0], error


@numba.njit
def binomial(trials, chance):
    mass = np.empty(trials + 1)
    mass[0] = (1 - chance) ** trials
    for k in range(trials):
        mass[k + 1] = mass[k] * (trials - k) / (k + 1) * chance / (1 - chance)
    return mass


@numba.njit(fastmath=True)
def term_by_term(old, new, total, p, q, missed):
    """The log chance alone, with no gradient, and with every mass function from its recurrence."""
    from_old, from_new, unseen = binomial(old, p), binomial(new, q), np.empty(total + 1)
    unseen[total] = math.exp(-missed)
    for k in range(total):
        unseen[total - k - 1] = unseen[total - k] * missed / (k + 1)
    chance = 0.0
    for x in range(min(old, total) + 1):
        rest = unseen[x:]
        for y in range(min(new, total - x) + 1):
            chance += from_old[x] * from_new[y] * rest[y]
    return math.log(chance)


def compare_likelihoods():
    table = counts(1000, effects=False)
    starts, ends = table[table["year"] < YEARS], table[table["year"] > 1]
    rows = np.array([starts["old"], starts["new"], ends["old"]])
    p, q, found, arrivals = TRUTH.values()
    missed = arrivals * (1 - found) * q
    rates = np.outer([p / (1 - p), q / (1 - q), missed], np.ones(rows.shape[1]))
    ways = {
        "term by term": lambda: np.array([term_by_term(*row, p, q, missed) for row in rows.T]),
        "sylvacast": lambda: convolve(rows.astype(float), rates)[0],
    }
    values, seconds = [way() for way in ways.values()], []
    for name, way in ways.items():
        began = time.process_time()
        for _ in range(5):
            way()
        seconds.append((time.process_time() - began) / 5)
        print(f"{name}: {1e3 * seconds[-1]:.1f} ms for {rows.shape[1]:,} transitions")
    print(f"{seconds[0] / seconds[1]:.0f} times as fast; logs differ by {np.ptp(values, axis=0).max():.0e}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("quadrats", nargs="*", type=int, default=[250, 500, 1000])
    parser.add_argument("--effects", action="store_true", help="quadrat and year effects on both processes")
    arguments = parser.parse_args()
    compare_likelihoods()
    fit(5, arguments.effects)
    print("quadrats  status  CPU s  CPU ms a quadrat  least ESS  worst R-hat  worst error in sds")
    for quadrats in arguments.quadrats:
        row, error = fit(quadrats, arguments.effects)
        print(
            f"{quadrats:8}  {row.status:>6}  {row.cpu_seconds:5.1f}  {1e3 * row.cpu_seconds / quadrats:16.0f}"
            f"  {row.min_ess:9.0f}  {row.max_r_hat:11.3f}  {error:18.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
