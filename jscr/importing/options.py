"""The options of each import format, named as in `jscr import`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field, ValidationError

from jscr.config.messages import fault_of
from jscr.config.sections import Section
from jscr.config.values import AnyCase, File, Natural, Number, Positive, System, Whole
from jscr.faults import Faults, listing


def _label(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _several(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


def _digits(value: Any) -> Any:
    """Parse single digits from R's `c(1,0,0)`, from `1 0 0` or from `100`."""
    return tuple(map(int, re.findall(r"-?\d", value))) if isinstance(value, str) else value


Label = Annotated[str, BeforeValidator(_label)]
Labels = Annotated[tuple[Label, ...], BeforeValidator(_several)]


class Options(Section):
    """The options that every format has."""

    columns: dict[str, Label | None] = Field(default_factory=dict)  # headings by role
    session: Label | None = None
    distant_traps: Labels = ()
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


class CameraOptions(Options):
    species: str | None = None
    occasion_days: Annotated[Positive, Field(ge=1 / 1440, le=36_500)] = 1.0
    day_start: Annotated[Number, Field(ge=0, lt=24)] = 0.0
    start: date | None = None
    end: date | None = None
    independence_minutes: Annotated[Number, Field(ge=0)] = 0.0
    independence_from: Annotated[Literal["kept", "record"], AnyCase] = "kept"
    count: Annotated[Literal["animals", "events"], AnyCase] = "animals"
    marks: Annotated[Literal["none", "all", "known", "unknown"], AnyCase] | None = None
    timezone: str | None = None
    date_order: Annotated[Literal["dmy", "mdy"], AnyCase] | None = None
    exclude: Labels = ()
    pair_metres: Annotated[Number, Field(ge=0)] | None = None
    keep_duplicates: bool = False


class DeploymentOptions(CameraOptions):
    keep_unclassified: bool = False


class WildlifeInsightsOptions(DeploymentOptions):
    ignore_problems: bool = False


class TrapFileOptions(Options):
    traps: File | None = None
    sheet: Label | None = None
    traps_sheet: Label | None = None
    crs: System | None = None
    units: Annotated[Literal["m", "km"], AnyCase] = "m"


class CamtrapROptions(CameraOptions, TrapFileOptions):
    ignore_problems: bool = False


class SecrOptions(TrapFileOptions):
    unmarked: File | None = None
    unidentified: File | None = None
    mask: File | None = None
    detector: Annotated[str, AnyCase] | None = None
    usage: Annotated[Literal["binary", "effort", "none"], AnyCase] | None = None
    occasions: Natural | None = None
    marking_occasions: Whole | None = None
    markocc: Annotated[tuple[Literal[0, 1], ...], BeforeValidator(_digits)] | None = None


Kind = TypeVar("Kind", bound=Options)


def flag(name: object) -> str:
    """The command-line flag of an option."""
    return "--column" if name == "columns" else "--" + str(name).replace("_", "-")


def read_options(kind: type[Kind], given: Mapping[str, Any], format: str) -> Kind:
    """Validate the options of a format. A value of None means not given."""
    given, faults = {name: value for name, value in given.items() if value is not None}, Faults()
    for name in (name for name in given if name not in kind.model_fields):
        remedy = f"Its options are: {listing(map(flag, kind.model_fields), 30)}."
        faults.add(flag(name), f"{format} has no such option.", remedy)
    try:
        "a".encode(given.get("encoding", "utf-8"))
    except (LookupError, TypeError, ValueError):
        faults.add("--encoding", "There is no such encoding.", "Use a name such as cp1252.")
    try:
        options = kind(**{name: given[name] for name in given if name in kind.model_fields})
    except ValidationError as error:
        for detail in error.errors():
            faults.found.append(replace(fault_of(detail, kind), source=flag(detail["loc"][0])))
    faults.raise_any()
    return options
