"""The options of each import format, named as in `jscr import`."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from itertools import pairwise
from numbers import Real
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import BeforeValidator, Field, PlainValidator, ValidationError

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


def _by_session(value: Any) -> list[tuple[Any, Any]]:
    """Pair each value with its session, or with None. `2005=trap.txt` names one."""
    if isinstance(value, Mapping):
        return list(value.items())
    found: list[tuple[Any, Any]] = []
    for each in value if isinstance(value, list | tuple) else [value]:
        if isinstance(each, str) and "=" in each and not os.path.exists(os.path.expanduser(each)):
            label, _, own = each.partition("=")
            found.append((label.strip(), own.strip()))
        else:
            found.append((None, each))
    return found


def _numbers_by_session(value: Any) -> list[tuple[Any, Any]]:
    """As `_by_session`, but commas may divide them too."""
    if not isinstance(value, Mapping):
        given = value if isinstance(value, list | tuple) else [value]
        value = [
            n for each in given for n in (each.split(",") if isinstance(each, str) else [each])
        ]
    pairs = _by_session(value)
    return [(at, int(n) if isinstance(n, str) and n.strip().isdecimal() else n) for at, n in pairs]


def _digits_by_session(value: Any) -> list[tuple[Any, Any]]:
    is_one = isinstance(value, list | tuple) and all(isinstance(n, Real) for n in value)
    return [(None, value)] if is_one else _by_session(value)


class DateRange(NamedTuple):
    """A session's name, and its first and last days."""

    name: str
    first: date
    last: date

    def __str__(self) -> str:
        return f"{self.name}={self.first}/{self.last}"


def _date_range(name: Any, days: Any) -> DateRange:
    try:
        ends = days.split("/") if isinstance(days, str) else days
        first, last = (
            date.fromisoformat(str(day).strip().removesuffix(" 00:00:00")) for day in ends
        )
    except (TypeError, ValueError):
        raise ValueError("Give a name and two days, as in spring=2024-03-01/2024-05-31.") from None
    found = DateRange(("" if name is None else str(name).strip()) or str(first), first, last)
    if last < first:
        raise ValueError(f"{found.name} ends before it starts: give its first day first.")
    return found


def _date_ranges(value: Any) -> tuple[DateRange, ...]:
    found = sorted((_date_range(*pair) for pair in _by_session(value)), key=lambda x: x.first)
    for before, after in pairwise(found):
        if after.first <= before.last:
            raise ValueError(
                f"{before.name} and {after.name} overlap, and a record can be in only one session. "
                "The last day is included, so start the later one after it."
            )
    return tuple(found)


Label = Annotated[str, BeforeValidator(_label)]
Labels = Annotated[tuple[Label, ...], BeforeValidator(_several)]
Value = TypeVar("Value")
Each = tuple[tuple[Label | None, Value], ...]  # each value with its session, if it names one
Files = Annotated[Each[File], BeforeValidator(_by_session)]
Marking = Annotated[tuple[Literal[0, 1], ...], BeforeValidator(_digits)]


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
    session_dates: Annotated[tuple[DateRange, ...], PlainValidator(_date_ranges)] = ()
    session_by: Annotated[Literal["year", "season"], AnyCase] | None = None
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
    sheet: Label | None = None
    object: Label | None = None
    crs: System | None = None
    units: Annotated[Literal["m", "km"], AnyCase] = "m"


class CamtrapROptions(CameraOptions, TrapFileOptions):
    traps: File | None = None
    traps_sheet: Label | None = None
    ignore_problems: bool = False


class SecrOptions(TrapFileOptions):
    traps: Files = ()
    traps_sheet: Annotated[Each[Label], BeforeValidator(_by_session)] = ()
    unmarked: Files = ()
    unidentified: Files = ()
    mask: Files = ()
    mask_object: Annotated[Each[Label], BeforeValidator(_by_session)] = ()
    detector: Annotated[str, AnyCase] | None = None
    usage: Annotated[Literal["binary", "effort", "none"], AnyCase] | None = None
    occasions: Annotated[Each[Natural], BeforeValidator(_numbers_by_session)] = ()
    marking_occasions: Annotated[Each[Whole], BeforeValidator(_numbers_by_session)] = ()
    markocc: Annotated[Each[Marking], BeforeValidator(_digits_by_session)] = ()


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
    for name in ("start", "end", "session_by") if given.get("session_dates") else ():
        if name in given:
            faults.add("--session-dates", f"{flag(name)} is given too.", "Give only one.")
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
