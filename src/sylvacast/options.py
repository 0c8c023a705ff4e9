"""What every table of the pipeline file has in common."""

import codecs
import os
import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Self, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictInt,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from sylvacast.errors import InputError, suggest

BACKSLASHES = "Write a Windows path with / in place of \\, or put it in single quotes."
UTF8 = "utf-8-sig"  # with or without a byte order mark
Name = Annotated[str, Field(min_length=1, max_length=200)]


class Options(BaseModel):
    """A frozen table of options, in which an unknown key is an error that suggests the nearest."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) else ():
            if key not in keys:
                hint = suggest(key, keys) or f" The keys are: {', '.join(keys)}."
                raise ValueError(f"unknown key {key!r}.{hint}")
        return table

    @field_validator("*", mode="before")
    @classmethod
    def _accept_one_for_a_list(cls, value: Any, info: ValidationInfo) -> Any:
        kind = cls.model_fields[str(info.field_name)].annotation
        is_list = tuple in map(get_origin, (kind, *get_args(kind)))
        return (value,) if is_list and isinstance(value, str | int | dict | os.PathLike | Options) else value


def explain(error: ValidationError, *outer: str) -> str:
    """The first fault, as `key: cause`."""
    fault = error.errors()[0]
    key = ".".join(
        [*outer, *(str(step)[:80] for step in fault["loc"] if not re.search(r"\[|^constrained-", str(step)))]
    )
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        cause = "this key is required."
    else:
        quoted = fault["type"] == "int_type" and isinstance(fault["input"], str)
        cause = f"found {fault['input']!r:.80}. {fault['msg']}{', without quotes' * quoted}."
    return f"{key}: {cause}" if key else cause


class _RaisingInputError(type(Options)):  # type: ignore[misc]
    def __call__(cls, *arguments: Any, **keys: Any) -> Any:
        try:
            return super().__call__(*arguments, **keys)
        except ValidationError as error:
            raise InputError(f"{cls.__name__}: {explain(error)}") from None


class PublicOptions(Options, metaclass=_RaisingInputError):
    """Options that users also make in Python, where a wrong one raises `InputError`."""


def _from_pipeline_folder(path: str, info: ValidationInfo) -> str:
    if re.search(r"[\x00-\x1f]", path):
        raise ValueError(f"found {path!r:.80}; expected a path. {BACKSLASHES}")
    if not path.strip():
        raise ValueError("found empty text; expected a path or a URL.")
    if "://" in path or not info.context:
        return path
    try:
        return str((Path(info.context["folder"]) / Path(path).expanduser()).resolve())
    except (OSError, RuntimeError) as error:
        raise ValueError(f"found {path!r:.80}, which cannot be followed: {error}") from None


Location = Annotated[str, Field(max_length=4096), AfterValidator(_from_pipeline_folder)]
"""A path or an fsspec URL. In a pipeline file, a relative path starts at that file."""


class InputOptions(Options):
    """An entry of `[inputs]`: a location alone, or a table with `path` and options."""

    path: Location

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_location(cls, entry: Any) -> Any:
        return {"path": os.fspath(entry)} if isinstance(entry, str | os.PathLike) else entry


def _text_codec(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise ValueError(
            f"found {encoding!r:.80}; expected a text encoding, such as utf-8, cp1252 or utf-16."
        ) from None
    name = codecs.lookup(encoding).name
    return UTF8 if name == "utf-8" else name


Encoding = Annotated[str, AfterValidator(_text_codec)]


def _as_codes(values: Any) -> Any:
    values = values if isinstance(values, list | tuple) else [values]
    return [str(value).strip() if isinstance(value, str | int | float) else value for value in values]


class TableInput(InputOptions):
    """An input of tables.

    `columns` gives the file's heading for a column of ours, in every table that has such a heading. `codes`
    gives, for a column of ours, the file's values for each value of ours.
    """

    encoding: Encoding = UTF8
    columns: dict[Name, Name] = Field(default={}, max_length=1000)
    codes: dict[Name, dict[str, Annotated[tuple[str, ...], BeforeValidator(_as_codes)]]] = {}

    @field_validator("codes")
    @classmethod
    def _need_one_meaning(cls, columns: dict[str, dict[str, tuple[str, ...]]]) -> Any:
        for name, meanings in columns.items():
            for code, count in Counter(code for codes in meanings.values() for code in set(codes)).items():
                if count > 1:
                    raise ValueError(f"found {count} meanings for {code!r} in {name}; expected one.")
        return columns


class ClimateSource(TableInput):
    """What the observed climate and a scenario's have in common.

    `within_km` is how far a plot may be from a grid cell with data, or from a place. `where` chooses one
    series from a file of several, by the columns of a table or the dimensions of a grid.
    """

    within_km: float = Field(default=10.0, ge=0, le=1000)
    where: dict[Name, str | int] = Field(default={}, max_length=20)
    credit: str | None = None


class FutureClimate(ClimateSource):
    """A scenario's `climate`, or one member of its ensemble.

    It changes these `variables`, or all. With `delta`, its change from the years of `reference` is applied to
    the observed climate.
    """

    variables: tuple[Name, ...] | None = Field(default=None, min_length=1)
    delta: bool | None = None
    reference: tuple[StrictInt, StrictInt] | None = None

    @model_validator(mode="after")
    def _need_a_period(self) -> Self:
        if self.reference and self.reference[0] > self.reference[1]:
            raise ValueError(
                f"`reference` is {list(self.reference)}; expected the first year, then the last."
            )
        if self.reference and self.delta is False:
            raise ValueError("`reference` has no use with `delta = false`; remove one of them.")
        return self
