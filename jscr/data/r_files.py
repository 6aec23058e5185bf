"""The objects in R's .rds and .RData files. Only their data are kept, so nothing is ever run."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, repeat

import numpy as np

from jscr.data.r_format import HEADER, Node, String, parse
from jscr.faults import InputError, listing, refusal, suggestion
from jscr.limits import MAX_TABLE_CELLS

SUFFIXES = (".rds", ".rda", ".rdata")
_WHOLE = {"data.frame", "capthist", "mask", "traps", "POSIXlt"}  # lists that are one thing
_DEPTH = 3  # of the objects and the lists within them
_KINDS = {
    **{form: form for form in ("logical", "number", "text", "list")},
    # R's compact forms of 1:n, and of as.character(numbers).
    **dict.fromkeys(("compact_intseq", "compact_realseq"), "number"),
    "deferred_string": "text",
}


def is_r_file(content: bytes) -> bool:
    """Whether decompressed content was written by R's `save` or `saveRDS`, whatever its name."""
    return bool(HEADER.match(content))


@dataclass
class RFile:
    """A file's objects by name. That of an .rds file has the name "".

    A list's elements follow, named as in R: `survey$traps`, or just `traps` in an .rds file.
    """

    name: str
    encodings: list[str]  # to try in turn, on text that is not UTF-8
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

    def decode(self, string: String) -> str | None:
        """None is NA."""
        content, marked = string
        if content is None:
            return None
        for encoding in (marked or "utf-8", *self.encodings):
            with suppress(UnicodeError, LookupError):
                return content.decode(encoding)
        text = content.decode("cp1252", errors="replace")
        if not self.notes:
            self.notes.append(
                f"{self.name} has text that is not Unicode. It was read as Windows-1252, which "
                f"gives {text[:40]!r}; if that is wrong, set [data] encoding."
            )
        return text


class RValue:
    """One R object. `source` is its file and its name, for messages."""

    def __init__(self, node: Node, file: RFile, source: str) -> None:
        self.file, self.source, self._attributes = file, source, node.attributes
        while node.form.startswith("wrap_"):  # as R wraps a vector that it knows to be sorted
            node = node.value.value[0][1]
        self._node = node

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        return _by_name(self._attributes, self.file, self.source)

    @property
    def kind(self) -> str:
        """One of "logical", "number", "text" and "list", or "other"."""
        return _KINDS.get(self._node.form, "other")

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
        nodes = self._node.value if self.kind == "list" else []
        return [RValue(node, self.file, self.source) for node in nodes]

    def items(self) -> list[tuple[str, "RValue"]]:
        """A list's elements with their names, which are "" where it has none."""
        return list(zip(chain(self.texts("names"), repeat("")), self.elements(), strict=False))

    def values(self) -> np.ndarray:
        """A vector or an array: text with None for NA, or else floats with NaN."""
        form, stored = self._node.form, self._node.value
        if self.kind in ("list", "other"):
            problem = f"It has a {self.description} where numbers or text belong."
            raise refusal(self.source, problem, "Check the object in R.")
        if form == "text":
            flat = np.array(list(map(self.file.decode, stored)), dtype=object)
        elif form == "deferred_string":
            flat = _as_text(RValue(stored.value[0][1], self.file, self.source).values().ravel("F"))
        elif form.startswith("compact_"):
            length, first, step = stored.value
            if length > MAX_TABLE_CELLS:
                raise refusal(self.source, f"It has {length:,.0f} values.", "Check the file.")
            flat = first + step * np.arange(int(length))
        else:  # R's NA is a signalling NaN, and bit64 keeps its integers in the bits of floats
            flat = (
                stored
                if "integer64" in self.classes
                else np.where(np.isnan(stored), np.nan, stored)
            )
        return flat.reshape(self.shape or -1, order="F")


def read_r_file(content: bytes, name: str, encoding: str | None = None) -> RFile:
    """Parse decompressed content. `encoding` is for text that is not Unicode."""
    try:
        root, is_workspace, native = parse(content)
    except (ValueError, RecursionError) as error:
        problem = f"This R file is damaged or cut short ({error})."
        raise refusal(name, problem, "Copy it again, or save the object with saveRDS.") from None
    file = RFile(name, list(filter(None, [encoding, native])))
    level = (
        _by_name(root.value or [], file, name) if is_workspace else {"": RValue(root, file, name)}
    )
    for _ in range(_DEPTH):
        for label, value in level.items():
            value.source = f"{name}, object {label}" if label else name
        file.objects |= level
        level = {
            f"{label}${key}" if label else key: element
            for label, value in level.items()
            if value.kind == "list" and _WHOLE.isdisjoint(value.classes)
            for key, element in value.items()
            if key
        }
    return file


def _by_name(
    pairs: Iterable[tuple[String | None, Node]], file: RFile, source: str
) -> dict[str, RValue]:
    return {file.decode(tag) or "": RValue(node, file, source) for tag, node in pairs if tag}


def _as_text(numbers: np.ndarray) -> np.ndarray:
    return np.array([None if x != x else f"{x:.15g}" for x in numbers.tolist()], dtype=object)
