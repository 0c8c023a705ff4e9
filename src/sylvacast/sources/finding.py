"""Which inputs a folder holds, by the names and headings of its files."""

from contextlib import suppress
from pathlib import Path

from sylvacast.errors import InputError
from sylvacast.options import TableInput
from sylvacast.sources.fia.database import Database, states_of_files
from sylvacast.sources.stand.filenames import is_census
from sylvacast.sources.tables import read_header
from sylvacast.sources.tidy.tables import holds_trees

_TABLES = (".csv", ".tsv", ".txt", ".gz", ".xlsx")
_POLYGONS = (".gpkg", ".geojson", ".shp")
_MOST_ENTRIES = 200


def find_inputs(folder: Path) -> dict[str, Path]:
    """By key of `[inputs]`, the first that is found in `folder` or one level down."""
    folders = [folder, *filter(Path.is_dir, _entries(folder))]
    files = [path for each in folders for path in _entries(each) if path.is_file()]
    candidates = {
        "fia": filter(_is_fia, folders),
        "stand": (path.parent for path in files if is_census(path.name)),
        "inventory": (each for each in folders if not _is_stand(each) and holds_trees(str(each))),
        "climate": filter(_is_climate, [*folders[1:], *files]),
        "regions": (path for path in files if path.suffix.casefold() in _POLYGONS),
        "seedlings": filter(_is_seedlings, files),
    }
    found = {key: path for key, paths in candidates.items() if (path := next(iter(paths), None))}
    if "fia" in found:
        found.pop("inventory", None)
    elif "inventory" not in found:  # these two are read at the plots of an inventory
        found = {key: path for key, path in found.items() if key not in ("climate", "regions")}
    return found


def _entries(folder: Path) -> list[Path]:
    """Without hidden ones, and without the results of a run."""
    with suppress(OSError):
        paths = (path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~")))
        return [path for path in paths if not (path / ".sylvacast").exists()][:_MOST_ENTRIES]
    return []


def _is_fia(folder: Path) -> bool:
    if states_of_files(str(folder)):
        return True
    with suppress(InputError), Database(TableInput(path=str(folder))) as database:
        return "STATECD" in map(str.upper, database.headings("PLOT"))
    return False


def _is_stand(folder: Path) -> bool:
    return any(is_census(path.name) for path in _entries(folder))


def _is_climate(path: Path) -> bool:
    name = path.name.casefold()
    return name in ("prism", "climate") if path.is_dir() else "climate" in name and name.endswith(_TABLES)


def _is_seedlings(path: Path) -> bool:
    if path.suffix.casefold() not in _TABLES:
        return False
    with suppress(InputError):
        return {"old", "new"} <= {name.casefold().rstrip("0123456789_.-") for name in read_header(path)}
    return False
