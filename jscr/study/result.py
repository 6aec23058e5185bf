"""A study's tables, as far as it has run."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jscr.data.writing import table_text
from jscr.faults import InputError, refusal
from jscr.study.experiment import described
from jscr.study.store import REPORT, TABLES, Store, missed_by_setting
from jscr.study.tables import FLAGS, calibration_table, design_table, summarize_replicates
from jscr.study.verdicts import verdict_table

_FLAG_WORDS = (
    "did not converge",
    "pressed on M or max_marked",
    "had no detections",
    "had true values too extreme to simulate from exactly",
)
_MAX_POWERS = 12
_log = logging.getLogger(__name__)


class StudyResult:
    """The replicates of a simulation study, and their summaries. `jscr.study` makes one.

    Each table is a DataFrame that begins with a column for each varied key. docs/simulating.md
    describes the other columns.

    Attributes:
        save_error: Why `study` could not write everything to `out`, or None.
    """

    def __init__(self, record: Mapping[str, Any], rows: pd.DataFrame) -> None:
        self._record, self._settings = dict(record), record["settings"]
        rows = rows.sort_values(["setting", "replicate"], kind="stable", ignore_index=True)
        self._rows = rows[["setting", "replicate", *rows.columns.drop(["setting", "replicate"])]]
        if "verdict" in rows:  # an empty cell is read back as missing
            texts = ["verdict", "warnings", "minor_warnings"]
            self._rows = self._rows.astype(dict.fromkeys(texts, object))
            self._rows = self._rows.fillna(dict.fromkeys(texts, ""))
        self._summary = summarize_replicates(self._rows)
        self.save_error: InputError | None = None  # why `study` could not write it all to `out`

    @classmethod
    def open(cls, folder: str | os.PathLike[str]) -> "StudyResult":
        """Read a study back from its folder, as far as it has run.

        Raises:
            InputError: If the folder holds no study, or no finished replicate.
        """
        store = Store(Path(os.path.expanduser(folder)))
        record = store.record()
        batches = store.batches(record)
        for path, reason in batches.unusable.items():
            _log.warning("%s is not used: %s.", path, reason)
        if not batches.rows:
            raise refusal(str(folder), "No replicate is finished.", "Run the study again into it.")
        result = cls(record, batches.table())
        for finding in result._outdated_findings():
            _log.warning("%s: %s", folder, finding)
        return result

    def __repr__(self) -> str:
        return f"<jscr.StudyResult: {self.finished:,} of {self.planned:,} replicates>"

    def _repr_html_(self) -> str:
        return str(self.summary().to_html(index=False, float_format="{:.3g}".format))

    @property
    def planned(self) -> int:
        """The number of replicates, over all the settings."""
        return int(self._record["replicates"] * len(self._settings))

    @property
    def finished(self) -> int:
        """The number of replicates that have been run, over all the settings."""
        return len(self._each_replicate())

    @property
    def varied(self) -> list[str]:
        """The keys of `[study] vary`."""
        return list(self._settings[0]["labels"])

    def replicates(self) -> pd.DataFrame:
        """A row for each replicate and parameter: the truth, its estimates, and any flags."""
        return self._labelled(self._rows)

    def summary(self) -> pd.DataFrame:
        """Bias, error, coverage and precision, with a row for each setting and parameter.

        The relative RMSE is `sqrt(mean((estimate - truth)^2)) / |truth|`, and coverage is that of
        the central 95% interval. A coefficient's `power` is how often that interval leaves out 0,
        on the true value's side. Each figure has its Monte Carlo error in a column `..._mcse`.
        """
        return self._labelled(self._summary)

    def calibration(self) -> pd.DataFrame:
        """Simulation-based calibration: tests that the true values' ranks are uniform.

        The table is empty unless the true values were drawn from the priors.
        """
        drawn = [at for at, setting in enumerate(self._settings) if setting["from_prior"]]
        return self._labelled(calibration_table(self._rows[self._rows["setting"].isin(drawn)]))

    def design(self) -> pd.DataFrame:
        """Each setting's size and the CV of its N, and with a target, the smallest to reach it.

        With several sessions, the CV is that of the one where it is greatest.
        """
        target = self._record["target_cv"]
        return self._labelled(design_table(self._summary, self._settings, target))

    def verdicts(self) -> pd.DataFrame:
        """How often each verdict and each warning occurred, and how well N was covered when it did.

        A row has the `finding`, the number and the `share` of the setting's replicates that have
        it, and the `coverage` of their 95% intervals. It is empty with `[study] verdicts = false`.
        """
        return self._labelled(verdict_table(self._rows))

    def findings(self) -> list[str]:
        """What a reader should know first, in sentences."""
        each, found = self._each_replicate(), [*self._outdated_findings(), *self._record["notes"]]
        if len(each) < self.planned:
            found.append(
                f"Only {len(each):,} of {self.planned:,} replicates are finished. Run the study "
                "again into the same folder for the rest."
            )
        found += [
            f"{each[flag].sum():,} of {len(each):,} replicates {words}. They are in every figure."
            for flag, words in zip(FLAGS, _FLAG_WORDS, strict=True)
            if each[flag].any()
        ]
        return (
            found + self._calibration_findings() + self._design_findings() + self._power_findings()
        )

    def write(self, store: Store) -> None:
        """Write the tables and the report into a study's folder."""
        from jscr.study.report import render_study  # loads matplotlib

        tables = (
            self.replicates(),
            self.summary(),
            self.calibration(),
            self.design(),
            self.verdicts(),
        )
        texts = {name: table_text(x) for name, x in zip(TABLES, tables, strict=True) if len(x)}
        store.write_tables({**texts, REPORT: render_study(self, self._record)})

    def _each_replicate(self) -> pd.DataFrame:
        return self._rows.drop_duplicates(["setting", "replicate"])

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        labels = pd.DataFrame([each["labels"] for each in self._settings]).reindex(table["setting"])
        parts = labels, table.drop(columns="setting")
        return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)

    def _outdated_findings(self) -> list[str]:
        return [
            f"This study needs running again into the same folder: {missed}"
            for missed in dict.fromkeys(filter(None, missed_by_setting(self._record)))
        ]

    def _calibration_findings(self) -> list[str]:
        table = self.calibration()
        failed = [
            row["parameter"] + self._where(row) for _, row in table.iterrows() if not row["passed"]
        ]
        if failed:
            return [f"Calibration FAILED: the true ranks are not uniform for {'; '.join(failed)}."]
        return ["Calibration passed: the true values' ranks look uniform."] * bool(len(table))

    def _design_findings(self) -> list[str]:
        target, table = self._record["target_cv"], self.design()
        if target is None:
            return []
        return [
            f"The smallest design with a CV of {target:g} or less has {row['traps']:,} traps, "
            f"{row['occasions']:,} occasions and {row['marked']:,} marked animals"
            f"{self._where(row)}. Its CV is {row['cv']:.3f} ± {row['cv_mcse']:.3f}."
            for row in table[table["smallest"]].to_dict("records")
        ] or [f"No design reaches a CV of {target:g}. The least is {table['cv'].min():.3f}."]

    def _power_findings(self) -> list[str]:
        """Of the density's coefficients, such as a trend, where their true values were given."""
        is_drawn = self._summary["setting"].map(lambda at: self._settings[at]["from_prior"])
        table = self._labelled(self._summary[~is_drawn])
        return [
            f"{'The power to detect' if row['truth'] else 'The rate of false alarms at'} "
            f"{row['parameter']} = {row['truth']:g} is {row['power']:.2f} ± "
            f"{row['power_mcse']:.2f}{self._where(row)}."
            for row in table.dropna(subset="truth").to_dict("records")
            if row["parameter"].startswith("beta_density")
        ][:_MAX_POWERS]

    def _where(self, row: Any) -> str:
        return f" ({described({name: row[name] for name in self.varied})})" if self.varied else ""
