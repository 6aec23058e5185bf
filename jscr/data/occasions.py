"""Which occasions a survey had, and what its tables call them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jscr.config.limits import MOST_OCCASIONS
from jscr.data.table import Table
from jscr.faults import Faults, listing
from jscr.formula import factor_levels

_MOST_INFERRED = 1_000  # a larger number is more likely a date or a year


@dataclass(frozen=True)
class Occasions:
    labels: tuple[str, ...]
    headings: Mapping[str, str] = field(default_factory=dict)  # the label of each wide column
    inferred: bool = False  # from the last one with a record, for want of a table of them

    def find(self, texts: np.ndarray | Sequence[str]) -> np.ndarray:
        """The position of each, or -1. A wide column's heading serves as well as its label."""
        at = {label: position for position, label in enumerate(self.labels)}
        alike = {label.casefold(): position for label, position in at.items()}
        alike |= {text.casefold(): at[label] for text, label in self.headings.items()}
        codes, distinct = pd.factorize(np.asarray(texts, dtype=object))
        found = [at.get(_label(text), alike.get(text.casefold(), -1)) for text in distinct]
        return np.array(found, dtype=int)[codes]


def occasion_positions(table: Table, occasions: Occasions | None, faults: Faults) -> np.ndarray:
    """Of each row's occasion, or -1. Without `occasions`, which are in doubt, all are -1."""
    texts = table.names("occasion", faults)
    if occasions is None:
        return np.full(len(texts), -1)
    found = occasions.find(texts)
    table.report(
        faults,
        (found < 0) & (texts != ""),
        lambda at: f"The survey has no occasion {texts[at]!r}.",
        f"Use one of: {listing(occasions.labels)}.",
    )
    return found


def wide_labels(headings: Sequence[str]) -> list[str]:
    """The whole numbers that end the headings, if all have different ones; else the headings."""
    endings = [re.search(r"\d{1,18}$", heading) for heading in headings]
    numbers = [str(int(ending[0])) for ending in endings if ending]
    return numbers if len(set(numbers)) == len(headings) else [_label(text) for text in headings]


def is_wide(table: Table) -> bool:
    return "occasion" not in table


def find_occasions(
    tables: Mapping[str, Table], number: int | None, faults: Faults
) -> Occasions | None:
    """From the best witness: wide columns, then the rows of a table of them, then the records."""
    grids = [tables[key] for key in ("effort", "counts") if key in tables]
    if wide := [table for table in grids if is_wide(table)]:
        occasions = _from_columns(wide[0])
        return _agreeing(occasions, number, wide[0].source, faults)
    complete = grids + [tables[key] for key in ("occasion_covariates",) if key in tables]
    records = [
        tables[key] for key in ("encounters", "unidentified", "status_unseen") if key in tables
    ]
    labels = _labels_in(complete or records)
    if number is not None and number > MOST_OCCASIONS:
        problem = f"Found {number:,}, and the limit is {MOST_OCCASIONS:,}."
        faults.add("[data] occasions", problem, "Use longer occasions, with their effort.")
        return None
    if number is not None:
        numbered = tuple(map(str, range(1, number + 1)))
        if set(labels) <= set(numbered) or (not complete and len(labels) != number):
            return Occasions(numbered)
    if labels and (complete or number is not None):
        return _agreeing(Occasions(labels), number, (complete or records)[0].source, faults)
    if labels and all(label.isdecimal() and 0 < int(label) <= _MOST_INFERRED for label in labels):
        return Occasions(tuple(map(str, range(1, int(labels[-1]) + 1))), inferred=True)
    remedy = "Set it and number them from 1, or give an effort table."
    faults.add("[data] occasions", "No table shows how many occasions there were.", remedy)
    return None


def _label(text: str) -> str:
    """`1` for `01`, `1.0` and `1e+00`."""
    if re.fullmatch(r"\d{1,15}([.,]0*)?|\d([.,]\d+)?[eE]\+0?\d", text):
        number = float(text.replace(",", "."))
        return str(int(number)) if number.is_integer() else text
    return text


def _labels_in(tables: Sequence[Table]) -> tuple[str, ...]:
    texts = (text for table in tables for text in pd.unique(table["occasion"].names))
    return factor_levels(map(_label, texts))


def _from_columns(table: Table) -> Occasions:
    headings = [table.header[at] for at in table.others]
    labels = wide_labels(headings)
    numbered = all(label.isdecimal() for label in labels)
    ordered = factor_levels(labels) if numbered else tuple(dict.fromkeys(labels))
    return Occasions(ordered, dict(zip(headings, labels, strict=True)))


def _agreeing(occasions: Occasions, number: int | None, source: str, faults: Faults) -> Occasions:
    if number not in (None, len(occasions.labels)):
        problem = f"It is {number}, but {source} has {len(occasions.labels)} occasions."
        faults.add("[data] occasions", problem, "Remove it, or correct the table.")
    return occasions
