"""How often the comparison of neighbours finds that species have their own years, when they do and do not.

    python benchmarks/coexistence_power.py [--repeats 18] [CASE ...]

Each repeat simulates two species on one plot, fits them and analyses the fits. Power is measured on half as
many repeats as false alarms. Exits 1 if false alarms are too many for the test's level (p < 0.01).
"""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from sylvacast.analysis.coexistence import analyse_coexistence
from sylvacast.analysis.coexistence.synchrony import LEVEL

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from mixed_stands import CORED, mixed_fits

OWN = 0.5  # of the variance among years, where the pattern is present
CASES = {
    "cored": {},
    "uncored": {"survey": replace(CORED, cored=0.0)},
    "one_genus": {"genera": ({},), "species": 2},
    "one_noisier": {"genera": ({}, {"growth_sd": 0.45})},
}


def gaps(case, own, repeats):
    """A row for each repeat and source."""
    rows = []
    for repeat in range(repeats):
        rng = np.random.default_rng([list(CASES).index(case), own > 0, repeat])
        _, tables = analyse_coexistence(mixed_fits(rng, own, **CASES[case]), rng)
        rows.append(tables["coexistence"].query("measure == 'gap'"))
    return pd.concat(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--repeats", type=int, default=18)
    options, passed = parser.parse_args(), True
    print(f"{'case':12} {'pattern':8} {'source':13} {'gap':>6} {'found':>7} {'by shuffling alone':>19}")
    for case in options.cases:
        for own, repeats in (0.0, options.repeats), (OWN, options.repeats // 2):
            for source, rows in gaps(case, own, repeats).groupby("source", sort=False):
                found, naive = (int((rows[f"{name}_p"] <= LEVEL).sum()) for name in ("baseline", "shuffled"))
                passed &= bool(own or stats.binom.sf(found - 1, len(rows), LEVEL) >= 0.01)
                print(
                    f"{case:12} {'present' if own else 'absent':8} {source:13} {rows['mean'].mean():6.2f} "
                    f"{found:4}/{len(rows):<2} {naive:16}/{len(rows):<2}",
                    flush=True,
                )
    print(f"{time.process_time():.0f} CPU seconds")
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
