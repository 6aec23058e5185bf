"""The objects in R's .rds and .RData files, as inert values.

rdata parses the file. Only vectors, lists and their attributes are then looked at, and only when
asked for, so a function, a promise or an environment is passed over and nothing is ever run.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, repeat
from typing import Any

import numpy as np

from jscr.faults import InputError, listing, refusal, suggestion
from jscr.limits import MAX_TABLE_CELLS

SUFFIXES = (".rds", ".rda", ".rdata")
_WORKSPACE = re.compile(rb"RD[XAB][23]\r?\n")
_STREAM = re.compile(rb"X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n(\d{6}\r?\n){2}")
_SAVE_ALONE = "Save the object by itself, with saveRDS."
_WHOLE = {"data.frame", "capthist", "mask", "traps", "POSIXlt"}  # lists that are one thing
_DEPTH = 3
_LATIN1, _UTF8 = 1 << 2, 1 << 3  # a string's flags, in R's Defn.h
_KINDS = {"LGL": "logical", "INT": "number", "REAL": "number", "STR": "text", "VEC": "list"}


def is_r_file(content: bytes) -> bool:
    """Whether decompressed content was written by R's `save` or `saveRDS`, whatever its name."""
    return bool(_WORKSPACE.match(content) or _STREAM.match(content))


@dataclass
class RFile:
    """A file's objects by name. That of an .rds file has the name "".

    A list's elements follow, named as in R: `survey$traps`, or just `traps` in an .rds file.
    """

    name: str
    encodings: list[str]  # to try in turn, on text that R has not marked
    objects: dict[str, "RValue"] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def find(self, is_wanted: Callable[["RValue"], bool]) -> dict[str, "RValue"]:
        """The objects that pass a test, but those within lists only if there are no others."""
        found = {name: value for name, value in self.objects.items() if is_wanted(value)}
        top = min((name.count("$") for name in found), default=0)
        return {name: value for name, value in found.items() if name.count("$") == top}

    def named(self, name: str, what: str, is_wanted: Callable[["RValue"], bool]) -> "RValue":
        """The object that the user named, which must be `what`, such as "table"."""
        if name in self.objects and is_wanted(self.objects[name]):
            return self.objects[name]
        problem = f"It has no {what} called {name}."
        names = [other for other, value in self.objects.items() if is_wanted(value)]
        if not names:
            raise self.lacking(what)
        if names == [""]:
            raise refusal(self.name, problem, "It holds just one, with no name: give none.")
        raise refusal(self.name, problem, suggestion(name, names))

    def lacking(self, what: str) -> InputError:
        """The error for a file that has nothing of the kind wanted."""
        held = listing(
            f"{name} ({value.description})" if name else f"one {value.description}"
            for name, value in self.objects.items()
            if "$" not in name
        )
        problem = f"It holds no {what}, but {held or 'nothing at all'}."
        return refusal(self.name, problem, f"Check the file, or save the {what} with saveRDS.")

    def decode(self, char: Any) -> str | None:
        """One of R's strings. None is NA."""
        if char.value is None or char.value.isascii():
            return None if char.value is None else char.value.decode()
        marked = ["utf-8"] * bool(char.info.gp & _UTF8) + ["cp1252"] * bool(char.info.gp & _LATIN1)
        for encoding in (*marked, *self.encodings):
            with suppress(UnicodeError, LookupError):
                return char.value.decode(encoding)
        text = char.value.decode("cp1252", errors="replace")
        if not self.notes:
            self.notes.append(
                f"{self.name} has text that is not Unicode. It was read as Windows-1252, which "
                f"gives {text[:40]!r}; if that is wrong, set [data] encoding."
            )
        return text


class RValue:
    """One R object. `source` is its file and its name, for messages."""

    def __init__(self, node: Any, file: RFile, source: str) -> None:
        self._node, self.file, self.source = node.referenced_object or node, file, source

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        is_altrep = self._node.info.type.name == "ALTREP"
        return dict(self._pairs(self._node.value[2] if is_altrep else self._node.attributes))

    @property
    def kind(self) -> str:
        """One of "logical", "number", "text" and "list", or "other"."""
        form, state = self._compact()
        if form.startswith("wrap_"):
            return self._part(state.value[0]).kind
        if form == "deferred_string":
            return "text"
        return "number" if form.startswith("compact_") else _KINDS.get(form, "other")

    @property
    def classes(self) -> list[str]:
        return self.texts("class")

    @property
    def description(self) -> str:
        usual = {"list": "list", "other": "object"}.get(self.kind, "vector")
        return next(iter(self.classes), "array" if self.shape else usual)

    @property
    def shape(self) -> tuple[int, ...]:
        """An array's dimensions. A plain vector has none."""
        return tuple(map(int, self.attributes["dim"].values())) if "dim" in self.attributes else ()

    def texts(self, attribute: str) -> list[str]:
        """An attribute as text. An absent one gives none, and NA gives ""."""
        found = self.attributes.get(attribute)
        return [] if found is None else found.labels()

    def labels(self) -> list[str]:
        """A vector's elements as R's `as.character` gives them, with "" for NA."""
        if self.kind not in ("text", "number"):
            return []
        values = self.values().ravel(order="F")
        return [value or "" for value in (values if self.kind == "text" else _as_text(values))]

    def dimension_names(self, axis: int) -> list[str]:
        names = self.attributes["dimnames"].elements() if "dimnames" in self.attributes else []
        return names[axis].labels() if axis < len(names) else []

    def elements(self) -> list["RValue"]:
        """A list's elements."""
        form, state = self._compact()
        if form.startswith("wrap_"):
            return self._part(state.value[0]).elements()
        return [self._part(node) for node in self._node.value] if form == "VEC" else []

    def items(self) -> list[tuple[str, "RValue"]]:
        """A list's elements with their names, which are "" where it has none."""
        return list(zip(chain(self.texts("names"), repeat("")), self.elements(), strict=False))

    def values(self) -> np.ndarray:
        """A vector or an array: text with None for NA, or else floats with NaN."""
        form, state = self._compact()
        if form.startswith("wrap_"):
            flat = self._part(state.value[0]).values().ravel(order="F")
        elif form == "deferred_string":
            flat = _as_text(self._part(state.value[0]).values().ravel(order="F"))
        elif form.startswith("compact_"):
            length, first, step = state.value
            if length > MAX_TABLE_CELLS:
                raise refusal(self.source, f"It has {length:,.0f} values.", "Check the file.")
            flat = first + step * np.arange(int(length))
        elif form == "STR":
            flat = np.array([self.file.decode(char) for char in self._node.value], dtype=object)
        elif self.kind in ("logical", "number"):
            flat = np.ma.filled(self._node.value.astype(float, copy=False), np.nan)
        else:
            problem = f"It has a {self.description} where numbers or text belong."
            raise refusal(self.source, problem, "Check the object in R.")
        return flat.reshape(self.shape or -1, order="F")

    def _compact(self) -> tuple[str, Any]:
        """How R stored it: the name of its type, or of its ALTREP class with that one's state.

        These are expanded here because rdata's own expansion turns `as.character(NA)` into text.
        """
        if self._node.info.type.name != "ALTREP":
            return self._node.info.type.name, None
        about, state, _ = self._node.value
        return self._symbol(about.value[0]), state

    def _part(self, node: Any) -> "RValue":
        return RValue(node, self.file, self.source)

    def _symbol(self, node: Any) -> str:
        return self.file.decode((node.referenced_object or node).value) or ""

    def _pairs(self, node: Any) -> Iterator[tuple[str, "RValue"]]:
        while node is not None and node.info.type.name == "LIST":
            value, rest = node.value
            if node.tag:
                yield self._symbol(node.tag), self._part(value)
            node = rest


def read_r_file(content: bytes, name: str, encoding: str | None = None) -> RFile:
    """Parse decompressed content. `encoding` is for text that is not Unicode."""
    from rdata.parser import parse_data

    header = _WORKSPACE.match(content)
    with _unreadable(name), warnings.catch_warnings(action="ignore"):
        stream = content[header.end() if header else 0 :]
        parsed = parse_data(stream, expand_altrep=False, extension=".rds")
        native = parsed.extra.encoding  # Windows' code pages decode almost any bytes, so come last
        file = RFile(name, ["utf-8", *filter(None, [encoding, native])])
        whole = RValue(parsed.object, file, name)
        level = dict(whole._pairs(parsed.object)) if header else {"": whole}
        for _ in range(_DEPTH):
            for label, value in level.items():
                value.source = f"{name}, object {label}" if label else name
            file.objects |= level
            level = {
                f"{label}${key}" if label else key: element
                for label, value in level.items()
                if _WHOLE.isdisjoint(value.classes)
                for key, element in value.items()
                if key
            }
    return file


@contextmanager
def _unreadable(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (NotImplementedError, RecursionError) as error:
        problem = f"It holds something that cannot be read outside R ({error})."
        raise refusal(name, problem, _SAVE_ALONE) from None
    except Exception as error:  # rdata has no error class of its own
        problem = f"This R file is damaged or cut short ({type(error).__name__})."
        raise refusal(name, problem, f"Copy it again. {_SAVE_ALONE}") from None


def _as_text(numbers: np.ndarray) -> np.ndarray:
    return np.array([None if x != x else f"{x:.15g}" for x in numbers.tolist()], dtype=object)
