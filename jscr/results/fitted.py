"""A result's contents, from a run. What is costly is worked out when it is first wanted."""

import time
from functools import cached_property
from pathlib import Path

import pandas as pd
import xarray as xr

from jscr.data import write_table
from jscr.mcmc.run import Run
from jscr.results.checks import Findings, SurveyChecks
from jscr.results.density import (
    can_write_geotiff,
    density_table,
    density_unit,
    geotiff,
    in_users_coordinates,
)
from jscr.results.folder import RECORD
from jscr.results.posterior import centers_table, netcdf, posterior_dataset
from jscr.results.saved import FORMAT_VERSION, record_of, write_record
from jscr.results.summary import summarize
from jscr.results.warnings import find_warnings, well_mixed


class Fitted:
    def __init__(self, run: Run, checks: SurveyChecks, seconds: float) -> None:
        """`seconds` is the wall-clock time since the fit was started or resumed."""
        start = time.perf_counter()
        self._run, self._checks, self.config = run, checks, run.problem.config
        self.summary = summarize(run.draws)
        self._findings = Findings.of(run, checks, self.summary)
        self._warnings = find_warnings(run, checks, self.summary, self._findings)
        converged = well_mixed(self.summary) if run.ending == "fixed" else run.ending == "converged"
        self.record = record_of(run, self._warnings, converged)
        self._seconds = run.earlier_seconds + seconds + time.perf_counter() - start

    @cached_property
    def posterior(self) -> xr.Dataset:
        return posterior_dataset(self._run)

    @cached_property
    def log_likelihood(self) -> xr.Dataset:
        return self._checks.log_likelihood(self._run)

    @property
    def density(self) -> pd.DataFrame:
        return in_users_coordinates(self._density, self._run.problem)

    @property
    def centers(self) -> pd.DataFrame:
        return in_users_coordinates(centers_table(self._run), self._run.problem)

    def write(self, folder: Path) -> None:
        from jscr.results.report.page import render_report  # loads matplotlib
        from jscr.results.report.templating import ReportData

        start, run = time.perf_counter(), self._run
        write_table(self.summary.reset_index(), folder / "summary.csv")
        stamp = {"format_version": FORMAT_VERSION}
        (folder / "posterior.nc").write_bytes(netcdf(self.posterior, self.log_likelihood, stamp))
        write_table(self.density, folder / "density.csv")
        if run.totals.grid and can_write_geotiff():
            layers = self._density.drop(columns=["x", "y", "area"])
            unit = f"animals {density_unit(self.config)}"
            raster = geotiff(run.totals.grid, layers, run.problem.coordinates, unit, stamp)
            (folder / "density.tif").write_bytes(raster)
        if len(centers := self.centers):
            write_table(centers.reset_index(), folder / "centers.csv")
        data = ReportData(
            run, self._checks, self.summary, self._findings, self._warnings, self._density
        )
        (folder / "report.html").write_text(render_report(data), encoding="utf-8")
        seconds = {**run.seconds, "total": self._seconds + time.perf_counter() - start}
        write_record({**self.record, "seconds": seconds}, folder / RECORD)

    @cached_property
    def _density(self) -> pd.DataFrame:
        return density_table(self._run)
