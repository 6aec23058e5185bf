"""A finished fit."""

import os
import time
from functools import cached_property
from pathlib import Path

import pandas as pd
import xarray as xr

from jscr.config import Config
from jscr.data import write_table
from jscr.inference.run import Run
from jscr.results.density import density_table
from jscr.results.folder import RECORD, replacing_results, require_usable
from jscr.results.individuals import centers_table
from jscr.results.posterior import posterior_dataset, write_posterior
from jscr.results.record import write_record
from jscr.results.summary import summarize
from jscr.results.warnings import FitWarning, find_warnings
from jscr.results.warnings.chains import well_mixed


class Result:
    """The posterior of one model, with its summaries, maps and warnings."""

    def __init__(self, run: Run, seconds: float) -> None:
        """`seconds` is the wall-clock time that the fit has taken so far."""
        start = time.perf_counter()
        self._run = run
        self._summary = summarize(run.draws)
        self.warnings: tuple[FitWarning, ...] = find_warnings(run, self._summary)
        self._seconds = seconds + time.perf_counter() - start

    def __repr__(self) -> str:
        low, median, high = self._summary.loc["N", ["q2.5", "q50", "q97.5"]]
        return (
            f"<jscr.Result: N {median:.0f} ({low:.0f} to {high:.0f}), ending {self.ending!r}, "
            f"warnings {[warning.code for warning in self.warnings]}>"
        )

    @property
    def config(self) -> Config:
        """The config with every choice filled in."""
        return self._run.problem.config

    @property
    def ending(self) -> str:
        """Why sampling stopped: converged, fixed, max_seconds, interrupted or stalled."""
        return self._run.ending

    @property
    def converged(self) -> bool:
        """Whether the target was reached. A fixed-length run is held to the default target."""
        return well_mixed(self._summary) if self.ending == "fixed" else self.ending == "converged"

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The draws, by `chain` and `draw`. A family such as `sigma[...]` has a third dimension."""
        return posterior_dataset(self._run)

    def summary(self) -> pd.DataFrame:
        """Estimates, 95% intervals and diagnostics, indexed by parameter."""
        return self._summary.copy()

    def density(self) -> pd.DataFrame:
        """Realized and expected density in each cell of the map, in the units of D."""
        return self._density.copy()

    def centers(self) -> pd.DataFrame:
        """Each marked animal's activity centre, indexed by individual. Empty without any."""
        return centers_table(self._run)

    def save(self, out: str | os.PathLike[str]) -> None:
        """Write every output into the folder. If that fails, earlier results there stay whole."""
        from jscr.results.report import render_report  # loads matplotlib

        start, folder = time.perf_counter(), Path(out)
        require_usable(folder, self.config)
        centers = self.centers()
        page = render_report(self._run, self._summary, self.warnings, self._density, centers)
        with replacing_results(folder) as staging:
            write_table(self._summary.reset_index(), staging / "summary.csv")
            write_posterior(self.posterior, staging / "posterior.nc")
            write_table(self._density, staging / "density.csv")
            if len(centers):
                write_table(centers.reset_index(), staging / "centers.csv")
            (staging / "report.html").write_text(page, encoding="utf-8")
            seconds = self._seconds + time.perf_counter() - start
            write_record(self._run, self.warnings, self.converged, seconds, staging / RECORD)

    @cached_property
    def _density(self) -> pd.DataFrame:
        return density_table(self._run)
