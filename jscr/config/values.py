"""The kinds of value that the config's keys take."""

import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from jscr.components.detection import DETECTION_FUNCTIONS
from jscr.components.observation import OBSERVATIONS, PLOT_PROTOCOLS
from jscr.components.priors import Prior
from jscr.faults import nearest, suggestion
from jscr.limits import MAX_SESSIONS

_TABLE_KEYS = ("file", "sheet", "object", "columns", "unused")


def _is_instance(value: Any, module: str, name: str) -> bool:
    # A value cannot come from a library that nobody has imported, so none is imported to ask.
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_frame(value: Any) -> bool:
    return _is_instance(value, "pandas", "DataFrame")


def is_geometry(value: Any) -> bool:
    return _is_instance(value, "shapely", "Geometry")


def _path(value: Any, otherwise: str) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise ValueError(f"Give a file's path in quotes, or from Python {otherwise}.")
    return Path(os.path.expanduser(value))


def _table(value: Any) -> Any:
    if isinstance(value, Mapping):
        return _table_entry(value)
    return value if is_frame(value) else _path(value, "a DataFrame")


def _sessions(value: Any) -> Any:
    if not isinstance(value, Real):
        return _table(value)
    if not isinstance(value, Integral) or not 2 <= int(value) <= MAX_SESSIONS:
        raise ValueError(f"Give a whole number from 2 to {MAX_SESSIONS:,}, or a sessions table.")
    return int(value)


def _table_entry(entry: Mapping[Any, Any]) -> dict[str, Any]:
    """`{ file = ..., sheet = ..., columns = { role = heading }, unused = [heading] }`."""
    if unknown := [str(key) for key in entry if key not in _TABLE_KEYS]:
        raise ValueError(f"A table has no key {unknown[0]}. {suggestion(unknown[0], _TABLE_KEYS)}")
    if "file" not in entry or isinstance(entry["file"], Mapping):
        raise ValueError('Say where the table is, as in { file = "counts.csv" }.')
    checked = {"file": _table(entry["file"])}
    if "sheet" in entry and "object" in entry:
        raise ValueError("Give a workbook's sheet or an R file's object, and not both.")
    checked |= {key: _heading(entry[key]) for key in ("sheet", "object") if key in entry}
    if "unused" in entry:
        unused = _headings(entry["unused"])
        checked["unused"] = [unused] if isinstance(unused, str) else unused
    if "columns" in entry:
        if not isinstance(columns := entry["columns"], Mapping):
            raise ValueError('Give each role its heading, as in columns = { trap = "Station" }.')
        checked["columns"] = {_word(str(role)): _headings(named) for role, named in columns.items()}
    return checked


def _headings(value: Any) -> str | list[str]:
    return list(map(_heading, value)) if isinstance(value, list | tuple) else _heading(value)


def _heading(value: Any) -> str:
    if not isinstance(value, str | Integral) or isinstance(value, bool):
        raise ValueError("Give the name of a sheet, an object or a column in quotes.")
    return str(value).strip()


def _label(value: Any) -> Any:
    return _heading(value) if isinstance(value, str | Integral) and value is not True else value


def _shape(value: Any) -> Any:
    return value if is_geometry(value) else _path(value, "a shapely geometry")


def _code(value: Any) -> Any:
    if isinstance(value, str):
        return value.strip()
    return f"EPSG:{value}" if type(value) is int else value


def _regions(value: Any) -> Any:
    if isinstance(value, dict) and all(map(is_geometry, value.values())):
        return {str(name): geometry for name, geometry in value.items()}
    return _path(value, "a dict of shapely geometries by name")


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Give a number.")
    return value


def _ascending(ends: tuple[float, float]) -> tuple[float, float]:
    if not ends[0] < ends[1]:
        raise ValueError("Give two different numbers, the smaller first.")
    return ends


def _as_written(value: Any) -> Any:
    if isinstance(value, Prior):
        return str(value) if value.fixed is None else value.fixed
    if isinstance(value, list | tuple):
        return [_as_written(item) for item in value]
    if isinstance(value, Real) and not isinstance(value, bool):
        return int(value) if isinstance(value, Integral) else float(value)
    return value


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _units(value: Any) -> Any:
    return None if _word(value) in ("none", "") else _word(value)


AnyCase = BeforeValidator(_word)
NoneAsText = BeforeValidator(_units)

System = Annotated[str, BeforeValidator(_code)]  # a bare number is an EPSG code
File = Annotated[Path, PlainValidator(lambda value: _path(value, "a Path"))]
Label = Annotated[str, BeforeValidator(_label)]  # a name, which may be written as a whole number
TableSource = Annotated[Any, PlainValidator(_table)]  # a Path or a DataFrame, or a dict with one
SessionsSource = Annotated[Any, PlainValidator(_sessions)]  # that, or a number
ShapeSource = Annotated[Any, PlainValidator(_shape)]  # a Path or a shapely geometry
RegionsSource = Annotated[Any, PlainValidator(_regions)]  # a Path, or geometries by name
PriorEntry = Annotated[Any, PlainValidator(_as_written)]  # as written: text, a number or a list

Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_number)]
Chance = Annotated[float, Field(ge=0, le=1), BeforeValidator(_number)]
Whole = Annotated[int, Field(ge=0, lt=2**31), BeforeValidator(_number)]
Natural = Annotated[int, Field(ge=1, lt=2**31), BeforeValidator(_number)]
Seed = Annotated[int, Field(ge=0, lt=2**32), BeforeValidator(_number)]
Interval = Annotated[tuple[Number, Number], AfterValidator(_ascending)]


def at_most(limit: int) -> AfterValidator:
    """For the annotation of a config key."""

    def check(value: int) -> int:
        if value > limit:
            raise ValueError(f"Lower it: the limit is {limit:,}.")
        return value

    return AfterValidator(check)


@dataclass(frozen=True)
class OneOf:
    """For the annotation of a key whose values can be added to, by registering a part."""

    names: Callable[[], Iterable[str]]
    hint: str

    def __call__(self, value: str) -> str:
        *others, last = names = list(self.names())
        if value in names:
            return value
        if match := nearest(value, names):
            raise ValueError(f"Did you mean {match!r}?")
        raise ValueError(f"Use {', '.join(map(repr, others))} or {last!r}{self.hint}.")


def _one_of(names: Callable[[], Iterable[str]], register: str) -> AfterValidator:
    return AfterValidator(OneOf(names, f"; or your own, after calling jscr.{register}"))


def _without_parameters() -> list[str]:
    models = OBSERVATIONS.items()
    return [name for name, x in models if not (x.parameters or x.exclusive or x.searched)]


DetectionName = Annotated[str, AnyCase, _one_of(DETECTION_FUNCTIONS.keys, "register_detection")]
AtTraps = Annotated[str, AnyCase, _one_of(OBSERVATIONS.keys, "register_observation")]
AtCapture = Annotated[str, AnyCase, _one_of(_without_parameters, "register_observation")]
ObservationName = Annotated[
    str, AnyCase, _one_of(lambda: [*OBSERVATIONS, *PLOT_PROTOCOLS], "register_observation")
]

# Each area that density can be shown for: in words, and in square kilometres.
DENSITY_UNITS = {
    "ha": ("per ha", 0.01),
    "km2": ("per km²", 1.0),
    "100 km2": ("per 100 km²", 100.0),
    "1000 km2": ("per 1,000 km²", 1000.0),
}


def _density_unit(value: Any) -> Any:
    """Such as "per hectare", "100km²" or "1,000 km^2"."""
    text = re.sub(r"^per|[\s,^_]", "", str(value).casefold().strip()).replace("²", "2")
    spellings = {name.replace(" ", ""): name for name in DENSITY_UNITS}
    return (spellings | {"hectare": "ha", "hectares": "ha"}).get(text, value)


DensityUnit = Annotated[Literal["ha", "km2", "100 km2", "1000 km2"], BeforeValidator(_density_unit)]
