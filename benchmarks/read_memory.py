"""Peak memory and CPU time of reading a TREE table, against pandas.read_csv of the whole file.

    python benchmarks/read_memory.py FOLDER [--copies 1 4 16]

FOLDER holds one state's gzipped DataMart tables, with REF_SPECIES.csv one folder up. The TREE table is
repeated to make larger files. Each reader runs in a fresh process; memory is the peak beyond its imports.
Needs Linux.
"""

import argparse
import gzip
import multiprocessing
import re
import shutil
import tempfile
import time
from pathlib import Path

import pandas as pd

from sylvacast.sources.fia import FiaInput, read_fia
from sylvacast.sources.tables import Column, read_pieces


def whole_with_pandas(table: Path) -> None:
    pd.read_csv(table, low_memory=False)


def in_pieces(table: Path) -> None:
    for _ in read_pieces(table, [Column("CN", "int"), Column("SPCD", "int"), Column("DIA", "float")]):
        pass


def as_fia(table: Path) -> None:
    read_fia(FiaInput(path=str(table.parent)))


READERS = {"pandas.read_csv": whole_with_pandas, "read_pieces": in_pieces, "read_fia": as_fia}


def peak_megabytes() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1000


def measure(reader: str, table: Path) -> tuple[float, float]:
    memory, start = peak_megabytes(), time.process_time()
    READERS[reader](table)
    return peak_megabytes() - memory, time.process_time() - start


def write_copies(source: Path, table: Path, copies: int) -> None:
    """Each copy gets keys of its own, so that none is dropped as a duplicate."""
    header, *rows = gzip.decompress(source.read_bytes()).splitlines(keepends=True)
    with table.open("wb") as file:
        file.write(header)
        for copy in range(copies):
            prefix = b"%d" % (copy + 10)
            for key, visit, previous, rest in (row.split(b",", 3) for row in rows):
                file.write(b",".join([prefix + key, visit, previous and prefix + previous, rest]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 4, 16])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for path in *arguments.folder.glob("*.csv.gz"), arguments.folder.parent / "REF_SPECIES.csv":
            if not path.name.endswith("_TREE.csv.gz"):
                shutil.copy(path, scratch)
        # Repeated trees would contradict the basal area that COND states.
        conditions = next(Path(scratch).glob("??_COND.csv.gz"))
        pd.read_csv(conditions, dtype=str).drop(columns="BALIVE").to_csv(conditions, index=False)
        table = Path(scratch) / "TREE.csv"
        print("file MB  reader           peak MB  of pandas  CPU s")
        for copies in arguments.copies:
            write_copies(next(arguments.folder.glob("*_TREE.csv.gz")), table, copies)
            with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
                results = {reader: pool.apply(measure, (reader, table)) for reader in READERS}
            for reader, (memory, seconds) in results.items():
                ratio = memory / results["pandas.read_csv"][0]
                size = table.stat().st_size / 1e6
                print(f"{size:7.0f}  {reader:15}  {memory:7.0f}  {ratio:9.2f}  {seconds:5.1f}")


if __name__ == "__main__":
    main()
