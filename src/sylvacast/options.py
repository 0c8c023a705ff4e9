"""What every table of the pipeline file has in common."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo, model_validator

from sylvacast.errors import suggest


class Options(BaseModel):
    """A frozen table of options, in which an unknown key is an error that suggests the nearest."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                hint = suggest(key, cls.model_fields) or f" The keys are: {', '.join(cls.model_fields)}."
                raise ValueError(f"unknown key {key!r}.{hint}")
        return table


def _from_pipeline_folder(path: str, info: ValidationInfo) -> str:
    if "://" in path or not info.context:
        return path
    return str((Path(info.context["folder"]) / Path(path).expanduser()).resolve())


Location = Annotated[str, AfterValidator(_from_pipeline_folder)]
"""A path or an fsspec URL. In a pipeline file, a relative path starts at that file."""


class InputOptions(Options):
    """An entry of `[inputs]`: a location alone, or a table with `path` and options."""

    path: Location

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_location(cls, entry: Any) -> Any:
        return {"path": entry} if isinstance(entry, str) else entry
