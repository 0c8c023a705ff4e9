"""The pipeline file: its keys, and one clear error for a wrong one."""

import os
import tomllib
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, StrictInt, ValidationError, ValidationInfo, model_validator

from sylvacast.analysis.scenarios import Scenario
from sylvacast.errors import InputError, suggest
from sylvacast.models import registry
from sylvacast.models.base import FitOptions
from sylvacast.options import Options
from sylvacast.sources.climate import ClimateInput
from sylvacast.sources.fia import FiaInput
from sylvacast.sources.regions import RegionsInput
from sylvacast.sources.seedlings import SeedlingsInput
from sylvacast.sources.stand import StandInput

MAX_FILE_BYTES = 2**20
Year = Annotated[StrictInt, Field(ge=1900, le=2300)]


def _listed(entry: Any) -> Any:
    return entry if isinstance(entry, list) else [entry]


class Inputs(Options):
    fia: FiaInput | None = None
    climate: ClimateInput | None = None
    regions: RegionsInput | None = None
    stand: Annotated[tuple[StandInput, ...], BeforeValidator(_listed)] = ()
    seedlings: SeedlingsInput | None = None

    @model_validator(mode="after")
    def _plots_come_first(self) -> Self:
        if (self.climate or self.regions) and not self.fia:
            raise ValueError("`climate` and `regions` are read at the plots of `fia`, which is missing.")
        return self


class Project(Options):
    until: Year
    scenarios: dict[str, Scenario] = Field({}, max_length=50)

    @model_validator(mode="after")
    def _baseline_is_left_alone(self) -> Self:
        if self.scenarios.get("baseline", Scenario()) != Scenario():
            raise ValueError("`baseline` is the recent climate going on; give this scenario another name.")
        return self

    @property
    def all_scenarios(self) -> dict[str, Scenario]:
        return {"baseline": Scenario(), **self.scenarios}


class Hindcast(Options):
    cutoff: Year
    until: Year | None = None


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
        raise ValueError(_explain(error, "fit", name)) from None


class Pipeline(Options):
    title: str = "Forest demography"
    seed: StrictInt = Field(1, ge=0)
    inputs: Inputs
    fit: dict[str, FitOptions] = Field(min_length=1)
    project: Project | None = None
    hindcast: Hindcast | None = None

    @model_validator(mode="before")
    @classmethod
    def _fits_have_their_models_options(cls, table: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        if not isinstance(fits := table.get("fit"), dict):
            return table
        return table | {"fit": {name: _model_options(name, fit, info) for name, fit in fits.items()}}

    @model_validator(mode="after")
    def _needs_are_met(self) -> Self:
        for name, options in self.fit.items():
            for needed in registry.model_named(options.model).inputs:
                if not getattr(self.inputs, needed):
                    raise ValueError(f"[fit.{name}] needs `{needed}` under [inputs].")
        if (self.project or self.hindcast) and all(options.model != "ipm" for options in self.fit.values()):
            raise ValueError("[project] and [hindcast] need a fit of the model `ipm`.")
        return self


def load(path: str | os.PathLike[str]) -> Pipeline:
    file = Path(path)
    try:
        if file.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{file}: larger than {MAX_FILE_BYTES:,} bytes; expected a pipeline file.")
        content = file.read_bytes()
        is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        table = tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig"))
        return Pipeline.model_validate(table, context={"folder": file.parent})
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}; expected a pipeline file.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{file}, line {line}: not UTF-8 text; save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file}: not valid TOML: {error}.") from None
    except ValidationError as error:
        raise InputError(f"{file}: {_explain(error)}") from None


def _explain(error: ValidationError, *outer: str) -> str:
    """The first fault, as `key: cause`."""
    fault = error.errors()[0]
    key = ".".join([*outer, *(str(step) for step in fault["loc"] if "[" not in str(step))])
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        cause = "this key is required."
    else:
        cause = f"found {fault['input']!r:.80}. {fault['msg']}."
    return f"{key}: {cause}" if key else cause
