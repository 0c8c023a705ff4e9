"""Tells what each file of a stand is, by its name.

Names match in any case, and other files are ignored. Keep one copy of each table. A file of R's is passed
over if its table is there in another format too. Beside the names in the manual:

- `census` may be `censuses`, `weather` may be `years`, and `core_trees` may be `cored_trees`.
- ForestGEO's tables may be `SITE.full1` or `SITE.tree1`, or have `ViewFullTable` in their names. They are
  read if there is no `census`. `SITE.spptable` gives the species.
- Cores may be `rings`, `*_cores` or `*_chronologies`, or lie in a folder `rwl`, `cores` or `rings`.
- Crowns may be `crowns_YEAR` or `dendro_cored_full`.
- Surveys may be `*_mortality`, `*_survey`, `mortality` or `surveys`, or lie in a folder of those names.
"""

import re

from sylvacast.errors import InputError
from sylvacast.sources.archives import zip_members
from sylvacast.sources.files import filesystem, frames_of, open_zip
from sylvacast.sources.r_files import is_r_file, without_r_copies

# The tables of which a stand has one: each one's own name, and the others that it goes by.
TABLES = {
    "census": ("census", "treeData", "censuses"),
    "trees": ("trees", "xytree"),
    "seeds": ("seeds", "seedData"),
    "traps": ("traps", "xytrap"),
    "species": ("species", "seedTraits", "spptable"),
    "plots": ("plots",),
    "weather": ("weather", "years"),
    "links": ("core_trees", "cored_trees"),
}
# Those of which it may have many, as patterns of their paths without the ending.
_SERIES = {
    "stem": r"([^/]*[._ -])?stem[._ -]?\d+",
    "full": r"([^/]*[._ -])?(full|tree)[._ -]?\d+",
    "view": r"[^/]*view_?full_?table[^/]*",
    "cores": r"(rwl|cores|rings)/[^/]+|([^/]*[._ -])?(cores|rings|chronologies)([._ -]?\d+)?",
    "crowns": r"crowns?([._ -]?\d+)?|dendro_cored_full",
    "surveys": r"(mortality|surveys)/[^/]+|([^/]*[._ -])?(mortality|surveys?)([._ -]?\d+)?",
}
_SUBFOLDERS = ("rwl", "cores", "rings", "mortality", "surveys")
_TABLE_FILE = re.compile(r"(.+)\.(csv|tsv|txt|xlsx|rda|rdata|rds)(\.gz|\.zip)?")
_TUCSON_FILE = re.compile(rf"(({'|'.join(_SUBFOLDERS)})/)?[^/]+\.(rwl|tuc)(\.txt)?(\.gz|\.zip)?")


def kind_of(path: str) -> str | None:
    """What a file is, by its path within the stand."""
    path = path.casefold()
    if path.rpartition("/")[2].startswith((".", "~", "readme", "licen")):
        return None
    if path.endswith("-noaa.txt"):  # the tree-ring data bank's second copy of a Tucson file
        return None
    if _TUCSON_FILE.fullmatch(path):
        return "tucson"
    if not (table := _TABLE_FILE.fullmatch(path)):
        return None
    plain = re.sub(r".*[._-](?=spptable$)|_", "", table[1].rpartition("/")[2])
    named = next(
        (kind for kind in TABLES if plain in (n.casefold().replace("_", "") for n in TABLES[kind])), None
    )
    folder = path.rpartition("/")[0]
    if named and (not folder or (named == "links" and folder in _SUBFOLDERS)):
        return named
    return next((kind for kind, pattern in _SERIES.items() if re.fullmatch(pattern, table[1])), None)


def is_census(file: str) -> bool:
    return kind_of(file.rpartition("/")[2]) in ("census", "stem", "full", "view")


def list_files(location: str) -> dict[str, str]:
    """The path of each file, or data frame of R's, by the name that tells its kind."""
    system, path = filesystem(location)
    if is_r_file(location) and not system.isdir(path):
        return {f"{name}.rda": name for name in frames_of(location)}
    files = without_r_copies(
        _paths(location), lambda file: "census" if is_census(file) else kind_of(file.rpartition("/")[2])
    )
    return {file: file for file in files}


def _paths(location: str) -> list[str]:
    system, path = filesystem(location)

    def names(folder: str) -> list[str]:
        return [name.rstrip("/").rpartition("/")[2] for name in system.ls(folder, detail=False)]

    try:
        if system.isdir(path):
            top = names(path)
            folders = [name for name in top if name.casefold() in _SUBFOLDERS]
            return sorted(top + [f"{name}/{file}" for name in folders for file in names(f"{path}/{name}")])
        exists = system.exists(path)
    except OSError as error:
        raise InputError(f"{location}: cannot be read ({error.strerror or error}).") from None
    if not exists or not location.casefold().endswith(".zip"):
        raise InputError(
            f"{location}: found {'a file' if exists else 'nothing'}; expected a folder, zip or .rda file."
        )
    with open_zip(location) as archive:
        return zip_members(archive)
