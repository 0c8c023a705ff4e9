"""Our estimates of the stock beside pyFIA's, on the same tables: agreement, and CPU time.

python benchmarks/pyfia.py FOLDER [--copies 20] [--python PYTHON_WITH_PYFIA]

FOLDER holds Rhode Island's tables as DataMart ships them, with REF_SPECIES.csv one folder up. With
`--copies`, every plot is repeated, to make a state of ordinary size. Each side runs in a process of its own.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

EVALID = 442401
BY = ["OWNGRPCD", "COUNTYCD", "FORTYPCD"]
REPEATS = 3
ACRE_HA, FOOT_M, TON_T = 0.404685642, 0.3048, 0.90718474
# pyFIA's function and arguments; and for each of our measures, its prefix there and the factor to our units.
CALLS = [
    ("area", {}, {"forest_ha": ("AREA", ACRE_HA)}),
    ("tpa", {}, {"live_trees": ("TPA_TOTAL", 1), "live_basal_area_m2": ("BAA_TOTAL", FOOT_M**2)}),
    (
        "tpa",
        {"tree_domain": "DIA >= 5"},
        {"trees": ("TPA_TOTAL", 1), "basal_area_m2": ("BAA_TOTAL", FOOT_M**2)},
    ),
    ("tpa", {"tree_domain": "DIA < 5"}, {"saplings": ("TPA_TOTAL", 1)}),
    ("volume", {}, {"volume_m3": ("VOLCFNET_TOTAL", FOOT_M**3)}),
    ("biomass", {}, {"biomass_t": ("BIO_TOTAL", TON_T), "carbon_t": ("CARB_TOTAL", TON_T)}),
    ("biomass", {"component": "BG"}, {"roots_t": ("BIO_TOTAL", TON_T)}),
]
OF_PLOTS = {
    "PLOT": ["CN", "PREV_PLT_CN", "PLOT"],
    "PLOTGEOM": ["CN"],
    "COND": ["CN", "PLT_CN", "PLOT"],
    "TREE": ["CN", "PLT_CN", "PREV_TRE_CN", "PLOT"],
    "POP_PLOT_STRATUM_ASSGN": ["CN", "PLT_CN", "PLOT"],
}
OF_STATE = ["POP_EVAL", "POP_EVAL_TYP", "POP_EVAL_GRP", "POP_ESTN_UNIT", "POP_STRATUM"]


def write_tables(source: Path, folder: Path, copies: int) -> None:
    for name in [*OF_PLOTS, *OF_STATE]:
        rows = pd.read_csv(next(source.glob(f"RI_{name}.csv*")), dtype=str)
        if name == "POP_STRATUM":
            rows["EXPNS"] = rows["EXPNS"].astype(float) / copies
            rows["P2POINTCNT"] = rows["P2POINTCNT"].astype("Int64") * copies
        for copy in range(copies if name in OF_PLOTS else 1):
            keys = {key: rows[key] + f"{copy:02}" for key in OF_PLOTS.get(name, [])}
            rows.assign(**keys).to_csv(folder / f"{name}.csv", mode="a", header=not copy, index=False)
    (folder / "REF_SPECIES.csv").write_bytes((source.parent / "REF_SPECIES.csv").read_bytes())


def ours(folder: Path) -> dict:
    from sylvacast import estimate, read_inventory

    began = time.process_time()
    inventory = read_inventory(fia=folder)
    read = time.process_time()
    rows = estimate(inventory, by=BY)[["domain", "measure", "estimate", "se"]]
    return {"read": read - began, "estimate": time.process_time() - read, "rows": rows.to_numpy().tolist()}


def theirs(folder: Path) -> dict:
    import duckdb
    import pyfia

    file, rows = folder / "fia.duckdb", []
    began = time.process_time()
    with duckdb.connect(file) as connection:
        for table in folder.glob("*.csv"):
            connection.read_csv(table, sample_size=-1).create(table.stem)
    read = time.process_time()
    with pyfia.FIA(file) as database:
        database.clip_by_evalid(EVALID)
        for column in None, *BY:
            for function, arguments, measures in CALLS:
                for row in getattr(pyfia, function)(
                    database, grp_by=column, totals=True, **arguments
                ).to_dicts():
                    domain = f"{column}={row[column]}" if column else "all"
                    for measure, (name, unit) in measures.items():
                        rows.append([domain, measure, row[name] * unit, row[f"{name}_SE"] * unit])
    seconds = time.process_time() - read
    file.unlink()
    return {"read": read - began, "estimate": seconds, "rows": rows}


def compare(source: Path, copies: int, python: str) -> None:
    runs = {"ours": [], "theirs": []}
    with tempfile.TemporaryDirectory() as folder:
        write_tables(source, Path(folder), copies)
        for side, program in [("ours", sys.executable), ("theirs", python)] * REPEATS:
            # -P keeps this file, which has pyFIA's name, off the path.
            command = [program, "-P", "-Wignore", __file__, folder, "--side", side]
            runs[side].append(json.loads(subprocess.check_output(command).splitlines()[-1]))
    print(f"CPU seconds, the median of {REPEATS} processes, without imports:")
    print(
        pd.DataFrame({side: pd.DataFrame(each)[["read", "estimate"]].median() for side, each in runs.items()})
    )
    mine, other = (
        pd.DataFrame(each[0]["rows"], columns=["domain", "measure", "estimate", "se"]).set_index(
            ["domain", "measure"]
        )
        for each in runs.values()
    )
    apart = (other / mine.loc[other.index] - 1).abs().groupby("measure")
    print(f"Totals: {len(other)}. Their greatest relative difference from ours:\n{apart.max()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--copies", type=int, default=1, choices=range(1, 100), metavar="N")
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--side", choices=["ours", "theirs"], help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.side:
        print(json.dumps({"ours": ours, "theirs": theirs}[given.side](given.folder)))
    else:
        compare(given.folder, given.copies, given.python)
