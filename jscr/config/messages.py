"""Pydantic's complaints, put as faults that name the key, the value found and the remedy."""

from collections.abc import Mapping
from typing import Any, get_args

from pydantic import BaseModel

from jscr.faults import Fault, nearest, suggestion

_REMEDIES = {
    **dict.fromkeys(("int_parsing", "int_type", "int_from_float"), "Give a whole number."),
    **dict.fromkeys(("float_parsing", "float_type"), "Give a number."),
    **dict.fromkeys(("bool_parsing", "bool_type"), "Give true or false."),
    **dict.fromkeys(("model_type", "dict_type"), "Give a table of keys and values."),
    **dict.fromkeys(("tuple_type", "list_type"), "Give a list, in square brackets."),
    "string_type": "Give text, in quotes.",
    "too_long": "Give two numbers.",
}


def section_type(model: type[BaseModel], name: str) -> type[BaseModel] | None:
    """The model of the table under `name`, if it has one."""
    annotation = model.model_fields[name].annotation
    for option in (annotation, *get_args(annotation)):
        if isinstance(option, type) and not get_args(option) and issubclass(option, BaseModel):
            return option
    return None


def place_of(location: tuple[Any, ...]) -> str:
    keys = ".".join(part for part in location[1:] if isinstance(part, str))
    return f"[{location[0]}] {keys}".strip()


def fault_of(error: Mapping[str, Any], root: type[BaseModel]) -> Fault:
    location, kind, found = error["loc"], error["type"], error["input"]
    source = place_of(location)
    if kind == "extra_forbidden":
        return _unknown_key(location, found, root)
    if kind == "missing":
        remedy = "Give two numbers." if isinstance(location[-1], int) else "Add it."
        return Fault(source, "A value is missing.", remedy)
    return Fault(source, f"Found {_shown(found)}.", _remedy(error))


def _shown(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 80 and "\n" not in text else f"a long {type(value).__name__}"


def _remedy(error: Mapping[str, Any]) -> str:
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] == "literal_error":
        expected = error["ctx"]["expected"]
        match = nearest(str(error["input"]), expected.split("'")[1::2])
        return f"Did you mean {match!r}?" if match else f"Use {expected}."
    return _REMEDIES.get(error["type"], error["msg"].replace("Input should", "It must") + ".")


def _unknown_key(location: tuple[Any, ...], found: Any, root: type[BaseModel]) -> Fault:
    source, name = place_of(location), str(location[-1])
    model = root
    for part in location[:-1]:
        if part in model.model_fields:  # and not a name of the user's, such as a raster's
            model = section_type(model, part) or model
    owners = [
        f"[{section}]"
        for section in root.model_fields
        if (table := section_type(root, section)) and name in table.model_fields
    ]
    is_section = len(location) == 1 and isinstance(found, Mapping)
    problem = f"There is no {'section' if is_section else 'key'} called {name}."
    if owners and not is_section and not nearest(name, model.model_fields):
        return Fault(
            source, f"{name} does not belong here.", f"Put it under {' or '.join(owners)}."
        )
    return Fault(source, problem, suggestion(name, model.model_fields))
