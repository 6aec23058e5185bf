"""A result's contents, from a run. What is costly is worked out when it is first wanted."""

import time
from functools import cached_property
from pathlib import Path

import pandas as pd
import xarray as xr

from jscr.data import write_table
from jscr.inference.run import Run
from jscr.results.checks.findings import Findings
from jscr.results.density import density_table, density_unit, in_users_coordinates
from jscr.results.families import family_of
from jscr.results.folder import RECORD
from jscr.results.geotiff import can_write_geotiff, geotiff
from jscr.results.individuals import centers_table
from jscr.results.posterior import netcdf, posterior_dataset
from jscr.results.record import FORMAT_VERSION, record_of, write_record
from jscr.results.summary import summarize
from jscr.results.warnings import find_warnings
from jscr.results.warnings.chains import well_mixed


class Fitted:
    def __init__(self, run: Run, seconds: float) -> None:
        """`seconds` is the wall-clock time since the fit was started or resumed."""
        start = time.perf_counter()
        self._run, self.config = run, run.problem.config
        self.summary = summarize(run.draws)
        self._findings = Findings.of(run, self.summary)
        self._warnings = find_warnings(run, self.summary, self._findings)
        converged = well_mixed(self.summary) if run.ending == "fixed" else run.ending == "converged"
        self.record = record_of(run, self._warnings, converged)
        self._seconds = run.earlier_seconds + seconds + time.perf_counter() - start

    @cached_property
    def posterior(self) -> xr.Dataset:
        return posterior_dataset(self._run)

    @cached_property
    def log_likelihood(self) -> xr.Dataset:
        return family_of(self._run.problem).log_likelihood(self._run)

    @property
    def density(self) -> pd.DataFrame:
        return in_users_coordinates(self._density, self._run.problem)

    @property
    def centers(self) -> pd.DataFrame:
        return in_users_coordinates(centers_table(self._run), self._run.problem)

    def write(self, folder: Path) -> None:
        from jscr.results.report.material import Material
        from jscr.results.report.page import render_report  # loads matplotlib

        start, run = time.perf_counter(), self._run
        write_table(self.summary.reset_index(), folder / "summary.csv")
        stamp = {"format_version": FORMAT_VERSION}
        (folder / "posterior.nc").write_bytes(netcdf(self.posterior, self.log_likelihood, stamp))
        write_table(self.density, folder / "density.csv")
        if run.tally.grid and can_write_geotiff():
            layers = self._density.drop(columns=["x", "y", "area"])
            unit = f"animals {density_unit(self.config)}"
            raster = geotiff(run.tally.grid, layers, run.problem.coordinates, unit, stamp)
            (folder / "density.tif").write_bytes(raster)
        if len(centers := self.centers):
            write_table(centers.reset_index(), folder / "centers.csv")
        material = Material(run, self.summary, self._findings, self._warnings, self._density)
        (folder / "report.html").write_text(render_report(material), encoding="utf-8")
        seconds = {**run.seconds, "total": self._seconds + time.perf_counter() - start}
        write_record({**self.record, "seconds": seconds}, folder / RECORD)

    @cached_property
    def _density(self) -> pd.DataFrame:
        return density_table(self._run)
