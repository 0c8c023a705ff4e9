"""The intake catalog of a run. It holds only relative paths, so the folder can be moved."""

import re
from typing import Any

import yaml

from sylvacast.store.results import Results

_CALL = "intake.readers.convert:GenericFunc"
_XARRAY = "intake.readers.readers:XArrayDatasetReader"


def catalog_text(results: Results) -> str:
    """An entry for each table, by its name, and for each group that holds data, by its path.

    A taxon's posterior is `posterior/<fit>/<taxon>/posterior`. No free text goes in, as intake expands it.
    """
    catalog: dict[str, Any] = {"version": 2, **_blanks(), "aliases": {}, "data": {}, "entries": {}}
    for name in results.tables:
        _add_table(catalog, name)
    stores = {"inputs": results.inputs, "posterior": results.posterior, "projection": results.projection}
    for store, tree in (stores | {"analysis": results.analysis}).items():
        for node in tree.subtree if tree is not None else ():
            if node.data_vars:
                source = {"url": f"{{CATALOG_DIR}}/{store}.zarr", "root": node.path.lstrip("/")}
                _add_group(catalog, store + node.path, source)
    return yaml.safe_dump(catalog, sort_keys=False)


def tables_in(catalog: bytes) -> list[str]:
    """The files of the tables that a run's catalog names."""
    return [name.decode() for name in re.findall(rb"\{CATALOG_DIR\}/(tables/\w+\.csv)", catalog)]


def _add_table(catalog: dict[str, Any], name: str) -> None:
    """intake does not quote its `file://` URLs, so pandas is given a path, in which `#` and `%` are safe."""
    url, path = f"{{CATALOG_DIR}}/tables/{name}.csv", f"path_of_{name}"
    strip = {"func": "{func(builtins:str.removeprefix)}", "args": [url, "file://"]}
    catalog["entries"][path] = _entry(_CALL, strip, "builtins:str")
    read = {"func": "{func(pandas:read_csv)}", "data": f"{{data({path})}}"}
    catalog["entries"][name] = _entry(_CALL, read, "pandas:DataFrame")
    catalog["aliases"][name] = name


def _add_group(catalog: dict[str, Any], name: str, source: dict[str, str]) -> None:
    key = f"source{len(catalog['data'])}"
    catalog["data"][key] = {"datatype": "intake.readers.datatypes:Zarr", "kwargs": source, **_blanks()}
    catalog["entries"][name] = _entry(_XARRAY, {"data": f"{{data({key})}}"}, "xarray:Dataset")
    catalog["aliases"][name] = name


def _entry(reader: str, arguments: dict[str, Any], output: str) -> dict[str, Any]:
    return {"reader": reader, "kwargs": arguments, "output_instance": output, **_blanks()}


def _blanks() -> dict[str, Any]:
    """Keys that intake requires of the catalog and of each of its items."""
    return {"metadata": {}, "user_parameters": {}}
