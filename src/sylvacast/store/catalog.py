"""The intake catalog of a run. It holds only relative paths, so the folder can be moved."""

from typing import Any

import yaml

from sylvacast.store.results import Results

_READERS = {
    "Zarr": ("XArrayDatasetReader", "xarray:Dataset"),
    "CSV": ("PandasCSV", "pandas:DataFrame"),
}


def catalog_text(results: Results) -> str:
    """An entry for each table, by its name, and for each group that holds data, by its path.

    A taxon's posterior is `posterior/<fit>/<taxon>/posterior`. No free text goes in, as intake expands it.
    """
    catalog: dict[str, Any] = {"version": 2, **_blanks(), "aliases": {}, "data": {}, "entries": {}}
    for name in results.tables:
        _add(catalog, name, "CSV", {"url": f"{{CATALOG_DIR}}/tables/{name}.csv"})
    stores = {"inputs": results.inputs, "posterior": results.posterior, "projection": results.projection}
    for store, tree in (stores | {"analysis": results.analysis}).items():
        for node in tree.subtree if tree is not None else ():
            if node.data_vars:
                source = {"url": f"{{CATALOG_DIR}}/{store}.zarr", "root": node.path.lstrip("/")}
                _add(catalog, store + node.path, "Zarr", source)
    return yaml.safe_dump(catalog, sort_keys=False)


def tables_in(catalog: bytes) -> list[str] | None:
    """The files of the tables that a catalog names, or None if it is no run's catalog."""
    try:
        urls = [source["kwargs"]["url"] for source in yaml.safe_load(catalog)["data"].values()]
        return [url.rpartition("}/")[2] for url in urls if url.endswith(".csv")]
    except (yaml.YAMLError, LookupError, TypeError, AttributeError):
        return None


def _add(catalog: dict[str, Any], name: str, datatype: str, source: dict[str, str]) -> None:
    reader, output = _READERS[datatype]
    key = f"source{len(catalog['data'])}"
    catalog["data"][key] = {"datatype": f"intake.readers.datatypes:{datatype}", "kwargs": source, **_blanks()}
    catalog["entries"][name] = {
        "reader": f"intake.readers.readers:{reader}",
        "kwargs": {"data": f"{{data({key})}}"},
        "output_instance": output,
        **_blanks(),
    }
    catalog["aliases"][name] = name


def _blanks() -> dict[str, Any]:
    """Keys that intake requires of the catalog and of each of its items."""
    return {"metadata": {}, "user_parameters": {}}
