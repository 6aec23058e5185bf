"""Small exports that a test can spoil, and the tables that an import makes of them."""

import tomllib
from copy import copy
from functools import cached_property
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from jscr.api.preparing import import_survey
from jscr.faults import InputError
from jscr.problem.problem import total_records
from jscr.surveys import load_problem

FORMATS = Path(__file__).resolve().parents[3] / "shared" / "formats"
needs_formats = pytest.mark.skipif(
    not FORMATS.is_dir(), reason="other programs' files are not in ../shared"
)


class Import:
    """Imports into a new folder, and reads the result back as a fit would."""

    def __init__(self, folder, format, source, **options):
        self.out = folder / f"out{len(list(folder.glob('out*')))}"
        imported = import_survey(format, source, self.out, **options)
        self.account = imported.account
        self.config = tomllib.loads(imported.config.read_text(encoding="utf-8"))

    @cached_property
    def problem(self):
        return load_problem(self.out / "config.toml")

    @property
    def survey(self):
        return self.problem.survey

    def table(self, name):
        return pd.read_csv(self.out / f"{name}.csv", dtype={"session": str})

    def session(self, label):
        """The same import, of which only that session is read."""
        one = copy(self)
        one.problem = load_problem(self.out / "config.toml", {"data.session": label})
        return one

    @property
    def session_totals(self):
        """Each session's records and effort as written: an empty one cannot be read alone."""
        labels = self.table("sessions")["session"]

        def total(name):
            table = self.table(name).set_index("session").filter(regex=r"^(count|effort|occ\d+)$")
            return table.sum(axis=1).groupby("session").sum().reindex(labels, fill_value=0)

        records = sum(
            total(name) for name in ("counts", "encounters") if name in self.config["data"]
        )
        return list(zip(labels, records, total("effort"), strict=True))

    def __eq__(self, other):
        """Whether a fit would read the same traps, effort and records."""
        return self._read() == other._read()

    def _read(self):
        survey = self.survey
        counts = None if survey.counts is None else self.counts
        records = self.encounters.to_numpy().tolist()
        return self.by_trap(survey.xy), survey.occasions, self.effort, counts, records

    def by_trap(self, values):
        return dict(zip(self.survey.traps, values.tolist(), strict=True))

    @property
    def counts(self):
        return self.by_trap(self.survey.counts)

    @property
    def effort(self):
        return self.by_trap(self.survey.effort)

    @property
    def totals(self):
        """The records of all kinds, and the effort."""
        return total_records(self.survey), pytest.approx(self.survey.effort.sum())

    @property
    def left_out(self):
        return self.account.partition("Left out")[2].partition("To check")[0]

    @property
    def to_check(self):
        return self.account.partition("To check")[2]

    @property
    def encounters(self):
        survey, seen = self.survey, self.survey.encounters
        return pd.DataFrame(
            {
                "individual": [survey.individuals[at] for at in seen.individual],
                "trap": [survey.traps[at] for at in seen.trap],
                "occasion": [survey.occasions[at] for at in seen.occasion],
                "count": seen.count,
            }
        )


def write(folder, **texts):
    """Each text as a file; the last _ of its name stands for the dot."""
    for name, text in texts.items():
        (folder / ".".join(name.rsplit("_", 1))).write_text(text, encoding="utf-8")
    return folder


def write_workbook(path, **sheets):
    """Each sheet from lines of comma-separated cells, with whole numbers as numbers."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append([int(cell) if cell.isdecimal() else cell for cell in line.split(",")])
    book.save(path)
    return path


def refusal_of(folder, format, source, **options):
    with pytest.raises(InputError) as caught:
        import_survey(format, source, folder / "refused", **options)
    assert not (folder / "refused").exists()
    return str(caught.value)
