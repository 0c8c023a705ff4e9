"""Writes tiny FIADB folders from a few rows.

    fia = Fiadb()
    first = fia.visit(plot=1, year=2010)
    maple = fia.tree(first, 9.0)
    fia.again(maple, fia.revisit(first, 2015), 9.5)
    fia.write(tmp_path)

Each row is a dict that a test may change, and any keyword in capitals sets that column.
"""

import csv
import itertools
from collections import defaultdict

import xarray as xr

from sylvacast.estimation.domains import Domains
from sylvacast.estimation.stock import stock_tables
from sylvacast.inventory import Inventory
from sylvacast.inventory.allometry import Allometry
from sylvacast.sources.fia import FiaInput, read_fia

MICRO, SUBPLOT, MACRO = 74.965282, 6.018046, 0.999188
MAPLE, OAK = 316, 833
_PLOT_KEY = ("STATECD", "UNITCD", "COUNTYCD", "PLOT")


class Fiadb:
    def __init__(self):
        self.tables = defaultdict(list)
        self._keys = itertools.count(123456789012345601)  # more digits than a float holds
        self.add("REF_SPECIES", SPCD=MAPLE, GENUS="Acer", SPECIES="rubrum", COMMON_NAME="red maple")
        self.add("REF_SPECIES", SPCD=OAK, GENUS="Quercus", SPECIES="rubra", COMMON_NAME="northern red oak")

    def add(self, table, **cells):
        row = {"CN": next(self._keys)} | cells
        self.tables[table].append(row)
        return row

    def visit(self, plot=1, year=2010, conditions=((1, 1.0),), **cells):
        """`conditions` are pairs of COND_STATUS_CD and share."""
        statuses = {status for status, _ in conditions}
        usual = {
            "STATECD": 44,
            "UNITCD": 1,
            "COUNTYCD": 7,
            "PLOT": plot,
            "INVYR": year,
            "MEASYEAR": year,
            "MEASMON": 7,
        }
        usual.update(PREV_PLT_CN=None, REMPER=None, DESIGNCD=1, LAT=41.8, LON=-71.6)
        usual.update(PLOT_STATUS_CD=1 if 1 in statuses else 3 if statuses == {5} else 2)
        row = self.add("PLOT", **usual | cells)
        for number, (status, share) in enumerate(conditions, 1):
            self.add("COND", PLT_CN=row["CN"], CONDID=number, COND_STATUS_CD=status, CONDPROP_UNADJ=share)
        return row

    def revisit(self, before, year, conditions=((1, 1.0),), **cells):
        usual = {name: before[name] for name in _PLOT_KEY} | {"PREV_PLT_CN": before["CN"]}
        return self.visit(year=year, conditions=conditions, **usual | cells)

    def tree(self, visit, inches, **cells):
        usual = {name: visit[name] for name in (*_PLOT_KEY, "INVYR")}
        usual.update(PLT_CN=visit["CN"], PREV_TRE_CN=None, SUBP=1, TREE=len(self.tables["TREE"]) + 1)
        usual.update(CONDID=1, SPCD=MAPLE, STATUSCD=1, DIA=inches, AGENTCD=None, RECONCILECD=None)
        usual.update(TPA_UNADJ=inches and (MICRO if inches < 5 else SUBPLOT))
        return self.add("TREE", **usual | cells)

    def again(self, tree, visit, inches, **cells):
        usual = {name: tree[name] for name in ("SUBP", "TREE", "SPCD")} | {"PREV_TRE_CN": tree["CN"]}
        return self.tree(visit, inches, **usual | cells)

    def evaluation(self, evalid, end_year, *strata, kind="EXPVOL"):
        """Each stratum is a dict of its `visits`, its EXPNS and any other columns."""
        row = self.add("POP_EVAL", EVALID=evalid, STATECD=evalid // 10_000, END_INVYR=end_year)
        self.add("POP_EVAL_TYP", EVAL_CN=row["CN"], EVAL_TYP=kind)
        for cells in map(dict, strata):
            visits = cells.pop("visits")
            usual = {
                "EVALID": evalid,
                "ESTN_UNIT": 1,
                "ADJ_FACTOR_MICR": 1,
                "ADJ_FACTOR_SUBP": 1,
                "ADJ_FACTOR_MACR": 0,
            }
            stratum = self.add("POP_STRATUM", **usual | cells)
            for visit in visits:
                self.add("POP_PLOT_STRATUM_ASSGN", STRATUM_CN=stratum["CN"], PLT_CN=visit["CN"])

    def write(self, folder, *, without=(), prefix="RI_"):
        """`without` names tables, or columns of any table, to leave out."""
        folder.mkdir(parents=True, exist_ok=True)
        for table, rows in self.tables.items():
            if table not in without:
                names = [name for name in dict.fromkeys(itertools.chain(*rows)) if name not in without]
                path = folder / f"{'' if table == 'REF_SPECIES' else prefix}{table}.csv"
                with path.open("w", newline="") as file:
                    writer = csv.DictWriter(file, names, extrasaction="ignore")
                    writer.writeheader()
                    writer.writerows(rows)
        return folder

    def read(self, folder, *, without=(), **options):
        return read(self.write(folder, without=without), **options)


def read(path, *, further=(), **options):
    return read_fia(FiaInput(path=str(path), **options), columns=further)


def as_tree(reading):
    return xr.DataTree.from_dict(reading.groups)


def as_inventory(reading):
    return Inventory.from_tree(xr.DataTree.from_dict({"fia": as_tree(reading)}))


def stock_of(inventory, **taxa):
    """The rows of `stock.csv`, for taxa given as lists of codes."""
    return stock_tables(inventory, Allometry.fit(inventory), taxa, Domains())["stock"]
