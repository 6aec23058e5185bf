"""Where each part of a survey stood in its file, for the faults that only a model reveals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jscr.faults import Fault, Faults


@dataclass(frozen=True)
class Place:
    source: str
    rows: np.ndarray | None = None  # of each entry of one of the survey's arrays; 0 for none

    def report(
        self, faults: Faults, bad: np.ndarray, problem: Callable[..., str], remedy: str
    ) -> None:
        """Add a fault for the entries where `bad` holds. `problem` takes an entry's indices."""
        cases = np.argwhere(bad)
        rows = np.zeros(len(cases), dtype=int) if self.rows is None else self.rows[bad]

        def fault(at: int) -> Fault:
            return Fault(self.source, problem(*cases[at]), remedy, int(rows[at]) or None)

        faults.add_each(np.argsort(rows, kind="stable"), fault)


@dataclass(frozen=True)
class Places:
    """The defaults serve a survey that was made in memory."""

    traps: Place = Place("traps")
    counts: Place = Place("counts")
    effort: Place = Place("effort")
    encounters: Place = Place("encounters")
    individuals: Place = Place("individuals")
    telemetry: Place = Place("telemetry")
    occasion_covariates: Place = Place("occasion_covariates")
