"""R's serialization format, as "R Internals" (section 1.8) describes it, parsed into inert nodes.

The rdata library stops at much that an ordinary workspace holds: a glm, a terra raster, a raw
vector, a promise, or a thousand objects. Here all that is not data is read past, and dropped.
"""

import codecs
import re
import struct
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

HEADER = re.compile(
    rb"(?P<workspace>RD[XAB][23]\r?\n)?"
    rb"(?:(?P<xdr>X)\n(?=\0\0\0[\2\3])|B\n(?=[\2\3]\0\0\0)|(?P<ascii>A)\r?\n(?=[23]\s+\d{6}\s+\d{6}\s))"
)
_SYMBOL, _ENVIRONMENT, _STRING, _BYTECODE, _POINTER, _WEAK, _S4 = 1, 4, 9, 21, 22, 23, 25
_LOGICAL, _INTEGER, _DOUBLE, _COMPLEX, _TEXT, _LIST, _EXPRESSION, _RAW = (
    10,
    13,
    14,
    15,
    16,
    19,
    20,
    24,
)
_ALTREP, _REFERENCE, _REPEAT, _REPEATED = 238, 255, 243, 244
_PAIRS = (2, 3, 5, 6, 17)  # a pairlist, a function, a promise, a call, and dots
_BUILT_IN = (7, 8)
_NAMED_ELSEWHERE = (247, 248, 249)  # a persistent object, a package, a namespace
_SINGLETONS = (241, 242, 250, 251, 252, 253, 254)  # NULL, and the special environments and symbols
_CODE, _CODE_WITH_ATTRIBUTES = (2, 6), (239, 240)
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
NO_INTEGER = -(2**31)  # R's NA among integers
_WORD = re.compile(rb"\s*(\S+)\s")


class String(NamedTuple):
    content: bytes | None  # None is NA
    encoding: str | None = None  # if R has marked it. Its latin1 is Windows-1252


@dataclass
class Node:
    """One object. `value` depends on `form`.

    | form | value |
    | logical, number | floats, with NaN for NA |
    | text | a list of `String` |
    | list | a list of nodes |
    | pairs | a list of (a `String` or None, a node) |
    | symbol | a `String` |
    | the name of an ALTREP class | the node of its state |
    | other | None |
    """

    form: str = "other"
    value: Any = None
    attributes: list[tuple[String | None, "Node"]] = field(default_factory=list)


class Stream(NamedTuple):
    root: Node  # of a workspace, the pairs of its objects
    is_workspace: bool
    native_encoding: str | None


def parse(content: bytes) -> Stream:
    """Parse what matches `HEADER`. Raises ValueError if it is damaged."""
    header = HEADER.match(content)
    assert header is not None
    if header["ascii"]:
        reader: _Reader = _AsciiReader(content, header.end(), "")
    else:
        reader = _Reader(content, header.end(), ">" if header["xdr"] else "<")
    try:
        version, _, _ = (reader.integer() for _ in range(3))
        encoding = reader.characters(reader.integer()).decode() if version == 3 else None
        return Stream(reader.item(), bool(header["workspace"]), encoding)
    except (struct.error, IndexError, TypeError, AttributeError, OverflowError) as error:
        raise ValueError(str(error)) from None


class _Reader:
    def __init__(self, content: bytes, at: int, order: str) -> None:
        self._content, self._at, self._order = content, at, order
        self._integer = struct.Struct(f"{order}i")
        self._seen: list[Node] = []  # what later items may refer to

    def integer(self) -> int:
        self._at += 4
        return int(self._integer.unpack_from(self._content, self._at - 4)[0])

    def numbers(self, kind: str, length: int) -> np.ndarray:
        found = np.frombuffer(self._content, self._order + kind, length, self._at)
        self._at += found.nbytes
        return found.astype(kind)

    def characters(self, length: int) -> bytes:
        start, self._at = self._at, self._at + length
        if not start <= self._at <= len(self._content):
            raise ValueError("a string runs past the end")
        return self._content[start : self._at]

    def item(self, flags: int | None = None) -> Node:
        flags = self.integer() if flags is None else flags
        kind = flags & 0xFF
        if kind == _REFERENCE:
            return self._seen[(flags >> 8 or self.integer()) - 1]
        if kind in _PAIRS:
            return self._pairs(flags)
        if kind == _ALTREP:
            about, state, attributes = self.item(), self.item(), self.item()
            return Node(about.value[0][1].value.content.decode(), state, attributes.value or [])
        node = self._body(kind, flags)
        if flags & _HAS_ATTRIBUTES:
            node.attributes = self.item().value or []
        return node

    def _body(self, kind: int, flags: int) -> Node:
        if kind in (_LOGICAL, _INTEGER):
            whole = self.numbers("i4", self._length())
            values = np.where(whole == NO_INTEGER, np.nan, whole)
            return Node("logical" if kind == _LOGICAL else "number", values)
        if kind == _DOUBLE:
            return Node("number", self.numbers("f8", self._length()))
        if kind == _TEXT:
            return Node("text", [self._string(self.integer()) for _ in range(self._length())])
        if kind in (_LIST, _EXPRESSION):
            elements = [self.item() for _ in range(self._length())]
            return Node("list", elements) if kind == _LIST else Node()
        if kind == _SYMBOL:
            self._seen.append(symbol := Node("symbol", self._string(self.integer())))
            return symbol
        self._pass_over(kind, flags)
        return Node()

    def _pass_over(self, kind: int, flags: int) -> None:
        if kind in (_ENVIRONMENT, _POINTER, _WEAK, *_NAMED_ELSEWHERE):
            self._seen.append(Node())
        if kind == _ENVIRONMENT:
            self.integer()
            self._items(4)
        elif kind in _NAMED_ELSEWHERE:
            self.integer()
            self._items(self.integer())
        elif kind == _POINTER:
            self._items(2)
        elif kind == _STRING:
            self._string(flags)
        elif kind in _BUILT_IN:
            self.characters(self.integer())
        elif kind == _COMPLEX:
            self.numbers("f8", 2 * self._length())
        elif kind == _RAW:
            self.numbers("u1", self._length())
        elif kind == _BYTECODE:
            self.integer()
            self._bytecode()
        elif kind not in (_WEAK, _S4, *_SINGLETONS):
            raise ValueError(f"there is no type {kind}")

    def _items(self, number: int) -> None:
        for _ in range(number):
            self.item()

    def _length(self) -> int:
        if not 0 <= (length := self.integer()) <= len(self._content):
            raise ValueError("a vector is longer than the file")
        return length

    def _string(self, flags: int) -> String:
        length = self.integer()
        encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else None
        return String(None if length == -1 else self.characters(length), encoding)

    def _pairs(self, flags: int) -> Node:
        """In a loop, since a workspace is one chain of all its objects."""
        pairs = []
        while flags & 0xFF in _PAIRS:
            self._items(bool(flags & _HAS_ATTRIBUTES))
            tag = self.item() if flags & _HAS_TAG else Node()
            pairs.append((tag.value if tag.form == "symbol" else None, self.item()))
            flags = self.integer()
        self.item(flags)
        return Node("pairs", pairs)

    def _bytecode(self) -> None:
        self.item()
        for _ in range(self.integer()):
            if (kind := self.integer()) == _BYTECODE:
                self._bytecode()
            else:
                self._code(kind)

    def _code(self, kind: int) -> None:
        """A constant of a compiled function, whose calls are stored in a way of their own."""
        while kind in (_REPEATED, *_CODE, *_CODE_WITH_ATTRIBUTES):
            if kind == _REPEATED:
                _, kind = self.integer(), self.integer()
            self._items(1 + (kind in _CODE_WITH_ATTRIBUTES))
            self._code(self.integer())
            kind = self.integer()
        if kind == _REPEAT:
            self.integer()
        else:
            self.item()


class _AsciiReader(_Reader):
    """Each value is a word, and a string has its spaces and other bytes escaped as in C."""

    def integer(self) -> int:
        return NO_INTEGER if (word := self._word()) == b"NA" else int(word)

    def numbers(self, kind: str, length: int) -> np.ndarray:
        read = {"i4": self.integer, "f8": self._double, "u1": lambda: int(self._word(), 16)}[kind]
        return np.array([read() for _ in range(length)], kind)

    def characters(self, length: int) -> bytes:
        word = re.sub(
            rb"\\(.)", lambda x: b"?" if x[1] == b"?" else x[0], self._word() if length else b""
        )
        return codecs.decode(word, "unicode_escape").encode("latin-1")

    def _double(self) -> float:
        word = self._word().decode()
        return np.nan if word == "NA" else float.fromhex(word) if "x" in word else float(word)

    def _word(self) -> bytes:
        if not (found := _WORD.match(self._content, self._at)):
            raise ValueError("it ends too soon")
        self._at = found.end()
        return found[1]
