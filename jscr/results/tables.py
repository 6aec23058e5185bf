"""CSV files that are safe to open in a spreadsheet."""

import re
from pathlib import Path

import pandas as pd

_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_PLAIN_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Numbers are written in full, and missing ones as empty cells."""
    text = {name: table[name].map(inert) for name in table.select_dtypes(exclude="number")}
    table.assign(**text).to_csv(path, index=False, encoding="utf-8", lineterminator="\n")


def inert(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    runs = _FORMULA_START.match(text) and not _PLAIN_NUMBER.fullmatch(text)
    return f"'{text}" if runs else text
