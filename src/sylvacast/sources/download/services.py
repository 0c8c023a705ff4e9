"""Which files FIA's DataMart and PRISM offer, and where.

FIA's tables come from `https://apps.fs.usda.gov/fia/datamart/CSV`, as `<STATE>_<TABLE>.zip`, or as `.csv`
where the server has no zip. They are `PLOT`, `COND`, `TREE`, `POP_EVAL`, `POP_EVAL_TYP`, `POP_STRATUM` and
`POP_PLOT_STRATUM_ASSGN`; `PLOTGEOM`, `SUBP_COND_CHNG_MTRX` and `POP_ESTN_UNIT`, if the server has them; and
`REF_SPECIES`, alone or within `FIADB_REFERENCE.zip`.

PRISM's grids come from `https://services.nacse.org/prism/data/get/us/4km`, as `<variable>/<YYYYMM>`, with a
wait of 2 seconds between them. Each is saved under a name like `prism_ppt_us_25m_200511.zip`. One that was
downloaded within six months of its month is fetched again by any later call, once the copy is a day old.
"""

import re
import time
from collections.abc import Iterable
from pathlib import Path

from sylvacast.errors import InputError, suggest
from sylvacast.sources.climate.options import PRISM_VARIABLES
from sylvacast.sources.download.content import File
from sylvacast.sources.download.transfer import Downloader, Progress
from sylvacast.sources.fia.states import STATE_CODES

FIA_URL = "https://apps.fs.usda.gov/fia/datamart/CSV"
PRISM_URL = "https://services.nacse.org/prism/data/get/us/4km"
FIA_TABLES = (
    "PLOT",
    "PLOTGEOM",
    "COND",
    "TREE",
    "SUBP_COND_CHNG_MTRX",
    "POP_EVAL",
    "POP_EVAL_TYP",
    "POP_ESTN_UNIT",
    "POP_STRATUM",
    "POP_PLOT_STRATUM_ASSGN",
)
OPTIONAL_FIA_TABLES = {"PLOTGEOM", "SUBP_COND_CHNG_MTRX", "POP_ESTN_UNIT"}
FIRST_PRISM_YEAR = 1895
PRISM_PAUSE_SECONDS = 2.0


def download_fia(
    states: Iterable[str], out: str | Path, *, base_url: str = FIA_URL, progress: Progress | None = None
) -> list[Path]:
    """Fetch the tables of some states, given by postal code, and the species list, from FIA's DataMart.

    It returns the files' paths, and raises `InputError` if one cannot be fetched. `progress` is called with a
    file's name, its bytes so far, and its size or None.
    """
    codes = _known([state.upper() for state in _listed(states)], STATE_CODES, "a state's postal code")

    def forms(table: str, column: str, *more: str) -> list[File]:
        names = (f"{table}.zip", f"{table}.csv", *more)
        return [File(f"{base_url.rstrip('/')}/{name}", name, rf"{table}\.csv", column) for name in names]

    with Downloader(out, base_url, progress) as downloader:
        paths = []
        for code in codes:
            for table in FIA_TABLES:
                paths += downloader.fetch(forms(f"{code}_{table}", "CN"), table in OPTIONAL_FIA_TABLES)
        return paths + downloader.fetch(forms("REF_SPECIES", "SPCD", "FIADB_REFERENCE.zip"))


def download_prism(
    variables: Iterable[str],
    first_month: str,
    last_month: str,
    out: str | Path,
    *,
    base_url: str = PRISM_URL,
    progress: Progress | None = None,
) -> list[Path]:
    """Fetch the 4 km grids of each month from `first_month` to `last_month`, both given as "YYYY-MM".

    The grids cover the 48 contiguous states. One that was provisional when it was fetched is fetched again.
    The other arguments and the result are those of `download_fia`.
    """
    names = _known([variable.lower() for variable in _listed(variables)], PRISM_VARIABLES, "a PRISM variable")
    first, last = _month_number(first_month), _month_number(last_month)
    if first > last:
        raise InputError(f"the first month, {first_month}, comes after the last, {last_month}.")
    with Downloader(out, base_url, progress, PRISM_PAUSE_SECONDS) as downloader:
        paths = []
        for number in range(first, last + 1):
            year, month = number // 12, number % 12 + 1
            date = f"{year}{month:02}"
            for name in names:
                file = File(
                    url=f"{base_url.rstrip('/')}/{name}/{date}",
                    name=f"prism_{name}_us_25m_{date}.zip",
                    member=rf"prism_{name}_.*_{date}(_bil)?\.(tif|bil)",
                    month=(year, month),
                )
                paths += downloader.fetch([file])
        return paths


def _listed(names: Iterable[str]) -> Iterable[str]:
    return [names] if isinstance(names, str) else names


def _known(names: list[str], known: Iterable[str], kind: str) -> list[str]:
    for name in names or [""]:
        if name not in known:
            raise InputError(
                f"found {name!r}; expected {kind}: {', '.join(sorted(known))}.{suggest(name, known)}"
            )
    return list(dict.fromkeys(names))


def _month_number(text: str) -> int:
    match = re.fullmatch(r"(\d{4})-(0?[1-9]|1[0-2])", text.strip())
    if not match or not FIRST_PRISM_YEAR <= int(match[1]) <= time.gmtime().tm_year:
        raise InputError(
            f"found {text!r}; expected a month as YYYY-MM, from {FIRST_PRISM_YEAR} to this year."
        )
    return int(match[1]) * 12 + int(match[2]) - 1
