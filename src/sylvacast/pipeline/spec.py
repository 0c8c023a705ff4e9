"""The pipeline file: its keys, and one clear error for a wrong one."""

import io
import os
import re
import tomllib
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from pydantic import Field, StrictInt, ValidationError, ValidationInfo, model_validator

from sylvacast.analysis.life_cycle import LifeCycle
from sylvacast.errors import InputError, suggest
from sylvacast.estimation.domains import Domains
from sylvacast.forecast.hindcast import Hindcasts
from sylvacast.forecast.scenario import Project
from sylvacast.models import registry
from sylvacast.models.base import FitOptions
from sylvacast.options import BACKSLASHES, UTF8, Name, Options, explain
from sylvacast.sources.climate import ClimateInput
from sylvacast.sources.fia import FiaInput
from sylvacast.sources.regions import RegionsInput
from sylvacast.sources.seedlings import SeedlingsInput
from sylvacast.sources.stand import StandInput
from sylvacast.sources.tidy import InventoryInput

MAX_FILE_BYTES = 2**20
MAX_FITS = 1000
_LONG_KEY = re.compile(r"""(\.[ \t]*[\w"'-]+[ \t]*){30}""")  # the parser's time grows as its square
_STRING_OR_NO_BREAK = re.compile(r"""("[^"\n]*"|'[^'\n]*')|[\xa0\u202f]""")
_ADVICE = {
    "[“”‘’]": "Use straight quotes.",
    r'"[^"]*\\': BACKSLASHES,
    r"=\s*-?\d+,\d": "Write numbers with a decimal point, and without commas.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*\[?\s*(?!true|false)[A-Za-z./~]": "Put text in quotes.",
    r"^\s*\w+\s*:": "Write `key = value`.",
}
Checked = TypeVar("Checked", bound=Options)


class Inputs(Options):
    fia: FiaInput | None = None
    inventory: InventoryInput | None = None
    climate: ClimateInput | None = None
    regions: RegionsInput | None = None
    stand: tuple[StandInput, ...] = Field((), max_length=1000)
    seedlings: SeedlingsInput | None = None

    @property
    def plots(self) -> FiaInput | InventoryInput | None:
        return self.fia or self.inventory

    def has(self, name: str) -> bool:
        """An inventory is either of two inputs."""
        return bool(self.plots if name == "inventory" else getattr(self, name))

    @model_validator(mode="after")
    def _plots_come_first(self) -> Self:
        if self.fia and self.inventory:
            raise ValueError("both `fia` and `inventory` are given; expected one of them.")
        if (self.climate or self.regions) and not self.plots:
            raise ValueError(
                "`climate` and `regions` are read at the plots of `fia` or `inventory`, which is missing."
            )
        return self


def _model_options(name: str, table: Any, info: ValidationInfo) -> FitOptions:
    """One `[fit.NAME]`, checked against the options of its own model."""
    if not isinstance(table, dict):
        raise ValueError(f"fit: found the key {name!r}; expected a table such as [fit.ipm].")
    model = str(table.get("model", name))
    if model not in registry.NAMES:
        hint = suggest(model, registry.NAMES) or f" Set `model` to one of: {', '.join(registry.NAMES)}."
        raise ValueError(f"fit.{name}: unknown model {model!r}.{hint}")
    try:
        options = registry.model_named(model).options
        return options.model_validate({**table, "model": model}, context=info.context)
    except ValidationError as error:
        raise ValueError(explain(error, "fit", name)) from None


class Seeded(Options):
    seed: StrictInt = Field(default=1, ge=0, lt=2**63)


class Pipeline(Seeded):
    title: str = Field("Forest demography", max_length=500)
    simulated: str = Field("", max_length=500)
    units: Literal["metric", "us"] = "metric"
    inputs: Inputs
    fit: dict[Name, FitOptions] = Field(default={}, max_length=MAX_FITS)
    domains: Domains = Domains()
    project: Project | None = None
    hindcast: Hindcasts | None = None
    life_cycle: tuple[LifeCycle, ...] = Field((), max_length=MAX_FITS)

    @model_validator(mode="before")
    @classmethod
    def _fits_have_their_models_options(cls, table: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        if not isinstance(fits := table.get("fit"), dict):
            return table
        return table | {"fit": {name: _model_options(name, fit, info) for name, fit in fits.items()}}

    @model_validator(mode="after")
    def _needs_are_met(self) -> Self:
        models = {name: registry.model_named(options.model) for name, options in self.fit.items()}
        for name, model in models.items():
            for needed in model.inputs:
                if not self.inputs.has(needed):
                    either = "`fia` or " * (needed == "inventory")
                    raise ValueError(f"[fit.{name}] needs {either}`{needed}` under [inputs].")
            if self.fit[name].source and not model.projects:
                raise ValueError(f"fit.{name}: found `from`, which only a model of inventory plots takes.")
            if self.fit[name].source and self.hindcast:
                raise ValueError(
                    f"fit.{name}: found `from`, which fits nothing, and [hindcast], which must refit."
                )
        if not self.inputs.plots and (self.domains.columns or not self.fit):
            what = "[domains]" if self.fit else "a pipeline with no [fit] table"
            raise ValueError(f"{what} needs `fia` or `inventory` under [inputs].")
        if (self.project or self.hindcast) and not any(model.projects for model in models.values()):
            raise ValueError("[project] and [hindcast] need a fit of the model `ipm`.")
        return self


def load(path: str | os.PathLike[str]) -> Pipeline:
    file = Path(path)
    return checked(_table_in(file), str(file), file.parent)


def checked(table: dict[str, Any], name: str, folder: str | Path) -> Pipeline:
    """The pipeline that errors call `name`, and whose relative paths start at `folder`."""
    try:
        return Pipeline.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        raise InputError(f"{name}: {explain(error)}") from None


def checked_keys(kind: type[Checked], table: dict[str, Any]) -> Checked:
    """The arguments of a function that takes the keys of one table."""
    try:
        return kind.model_validate(table, context={"folder": "."})
    except ValidationError as error:
        raise InputError(explain(error)) from None


def _table_in(file: Path) -> dict[str, Any]:
    try:
        with file.open("rb") as stream:
            content = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}; expected a pipeline file.") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{file}: larger than {MAX_FILE_BYTES:,} bytes; expected a pipeline file.")
    try:
        text = io.TextIOWrapper(io.BytesIO(content), UTF8).read()
        if _LONG_KEY.search(text):
            raise ValueError("found a key of over 30 parts")
        # Text that is pasted from a web page brings no-break spaces, which only a path may mean.
        return tomllib.loads(_STRING_OR_NO_BREAK.sub(lambda found: found[1] or " ", text))
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{file}, line {line}: found bytes that are not UTF-8. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file}: not valid TOML: {error}.{_advice(text, str(error))}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file}: not valid TOML: {error!s:.200}.") from None


def _advice(text: str, error: str) -> str:
    """The line that the parser names, and its likely fault."""
    number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
    advice = next((f" {advice}" for sign, advice in _ADVICE.items() if re.search(sign, line)), "")
    return f"{advice} The line is: {''.join(filter(str.isprintable, line.strip()))[:120]}"
