"""The reference of keys in docs/config.md. `python -m jscr.config.reference` prints it."""

import inspect
import json
from collections.abc import Iterable, Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from jscr.config.config import Config
from jscr.config.messages import section_type
from jscr.config.values import OneOf


def key_reference() -> str:
    return "\n\n".join(_section(name, field) for name, field in Config.model_fields.items()) + "\n"


def _section(name: str, field: FieldInfo) -> str:
    section = section_type(Config, name)
    if section is None:
        return f"### `[{name}]`\n\n{field.description} See [priors](priors.md)."
    rows = [_row(key, entry) for key, entry in section.model_fields.items()]
    table = "\n".join(["| key | default | meaning |", "| --- | --- | --- |", *rows])
    return f"### `[{name}]`\n\n{inspect.getdoc(section)}\n\n{table}"


def _row(key: str, field: FieldInfo) -> str:
    default = "" if field.default in (None, {}) else f"`{json.dumps(field.default)}`"
    values = _words([field.annotation, *field.metadata])
    words = ", ".join(f"`{json.dumps(word)}`" for word in values)
    meaning = str(field.description).replace("|", r"\|")  # a bare one would end the cell
    return f"| `{key}` | {default} | {f'One of {words}. ' if words else ''}{meaning} |"


def _words(annotations: Iterable[Any]) -> Iterator[str]:
    """The values that a key is limited to."""
    for part in annotations:
        if isinstance(validator := getattr(part, "func", None), OneOf):
            yield from validator.names()
        else:
            yield from get_args(part) if get_origin(part) is Literal else _words(get_args(part))


if __name__ == "__main__":
    print(key_reference(), end="")
