"""Parsing one column of cells as text or as numbers."""

import math
import re
import unicodedata
from dataclasses import dataclass
from datetime import datetime, time
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

_MISSING = {"", "NA", "na", "Na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL"}
_SPREADSHEET_ERRORS = {"#DIV/0!", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!"}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060")) | {0xA0: " ", 0x202F: " "}
_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_SIMPLE_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
_WITH_POINT = re.compile(
    r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:[, '\u2019]\d{3})+)(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
)
_UNAMBIGUOUS_POINT = re.compile(r"-?\d{4,}\.\d+|-?\d+\.(?!\d{3}$)\d+")
_GROUPING = str.maketrans("", "", ", '\u2019")
_FULL_WIDTH = {0xFEE0 + ord(sign): sign for sign in "0123456789+-.,"}
_AS_ASCII = _FULL_WIDTH | {ord("\N{MINUS SIGN}"): "-", ord("\N{THIN SPACE}"): " "}
_SWAP_MARKS = str.maketrans(",.", ".,")
_CODES = (99, 999, 9999, 99999, 999999, 9999.9, 999.9, 32767, 32768, 65535, 2**31 - 1, 2**31)
_HUGE = 1e30  # the least or greatest float32, however it was rounded


@dataclass(frozen=True)
class Cells:
    """A factorised column. Each distinct value is parsed once, which keeps long tables fast."""

    codes: np.ndarray  # (rows,): positions in `values`
    values: list[Any]  # the last is None, for the code -1
    whole: "Cells | None" = None  # with the rows of every session, if these are one's among several

    @classmethod
    def of(cls, column: np.ndarray | pd.Series) -> "Cells":
        codes, distinct = pd.factorize(column)
        return cls(codes, [*distinct.tolist(), None])

    def take(self, kept: np.ndarray) -> "Cells":
        return Cells(self.codes[kept], self.values, self.whole)

    @cached_property
    def _texts(self) -> np.ndarray:
        texts = map(text_of, self.values)
        return np.array(["" if text in _MISSING else text for text in texts], dtype=object)

    @property
    def names(self) -> np.ndarray:
        """Each cell as text, which is empty where the value is missing."""
        return self._texts[self.codes]

    @property
    def broken(self) -> np.ndarray:
        """A mask of the cells that hold a spreadsheet error, such as #REF!."""
        return np.array([text in _SPREADSHEET_ERRORS for text in self._texts])[self.codes]

    @property
    def blank(self) -> np.ndarray:
        """A mask of the empty cells. NA is missing, but not blank."""
        empty = [v is None or (isinstance(v, str) and not v.strip()) for v in self.values]
        return np.array(empty)[self.codes]

    @property
    def missing(self) -> np.ndarray:
        """A mask of the cells that are empty, NA or the like."""
        return (self._texts == "")[self.codes]

    @cached_property
    def row_by_name(self) -> dict[str, int]:
        """The position of the last row that has each name."""
        return {name: at for at, name in enumerate(self.names)}

    def name_at(self, position: int) -> str:
        text = text_of(self.values[self.codes[position]])
        return "" if text in _MISSING else text

    @cached_property
    def _readings(self) -> np.ndarray:
        pairs = list(map(_parse_both_marks, self.values, self._texts))
        numbers = np.array(pairs, dtype=float)
        return np.where(np.isfinite(numbers), numbers, np.nan)

    @property
    def readings(self) -> tuple[np.ndarray, np.ndarray]:
        """The numbers under a decimal point, and under a decimal comma. NaN where invalid."""
        return self._readings[self.codes, 0], self._readings[self.codes, 1]

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks in use: those without which some value is not a number."""
        if self.whole:
            return self.whole.decimal_marks
        point, comma = (np.isfinite(numbers) for numbers in self.readings)
        proofs = {".": point & ~comma, ",": comma & ~point}
        return {mark for mark, proof in proofs.items() if proof.any()}


def inert(text: str) -> str:
    """Escape text that a spreadsheet would run as a formula, with a leading apostrophe."""
    runs = _FORMULA_START.match(text) and not _SIMPLE_NUMBER.fullmatch(text)
    return f"'{text}" if runs else text


def text_of(cell: Any) -> str:
    """Return a cell as a spreadsheet shows it, without surrounding spaces or `inert`'s escape."""
    if isinstance(cell, str):
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
        text = cell.strip()
        return text[1:] if text[:1] == "'" and _FORMULA_START.match(text, 1) else text
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return "" if cell is None else str(cell)


def label_of(text: str) -> str:
    """Normalise a whole number used as a label: `01`, `1.0` and `1e+00` all give `1`."""
    if re.fullmatch(r"\d{1,15}([.,]0*)?|\d([.,]\d+)?[eE]\+0?\d", text):
        number = float(text.replace(",", "."))
        return str(int(number)) if number.is_integer() else text
    return text


def codes_for_no_data(values: np.ndarray, more: tuple[int, ...] = ()) -> list[float]:
    """Find likely no-data codes, such as -9999, that lie far from all the other values.

    Args:
        values: Numbers of any shape. NaN is ignored.
        more: Further codes to look for, such as those of 8-bit rasters.
    """
    distinct = np.unique(values[np.isfinite(values)])
    is_code = np.isin(np.abs(distinct).round(1), _CODES) | (np.abs(distinct) > _HUGE)
    is_code |= np.isin(distinct, more)
    if not len(rest := distinct[~is_code]):
        return []
    low, high = rest[0], rest[-1]
    # A small positive code could well be a real value, so it must stand much further off.
    return [
        float(code)
        for code in distinct[is_code]
        if (code < 0 <= low or low - code > high - low)
        or code > max((5 if code < 9_999 and code not in more else 1.5) * high, 0)
    ]


def _parse_both_marks(value: Any, text: str) -> tuple[float, float]:
    if isinstance(value, str):
        if _UNAMBIGUOUS_POINT.fullmatch(text):  # a fast path for most coordinates
            return float(text), math.nan
    elif isinstance(value, Real) and not isinstance(value, bool):
        return float(value), float(value)
    if not text.isascii():
        text = text.translate(_AS_ASCII)
    if "," not in text and "." not in text:
        return (number := _parse_decimal_point(text)), number
    return _parse_decimal_point(text), _parse_decimal_point(text.translate(_SWAP_MARKS))


def _parse_decimal_point(text: str) -> float:
    return float(text.translate(_GROUPING)) if _WITH_POINT.fullmatch(text) else math.nan
