"""A finished fit, whose contents come from a run or from the folder that one wrote."""

import os
import time
from copy import deepcopy
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from jscr.config import Config
from jscr.data import write_table
from jscr.faults import InputError, refusal
from jscr.mcmc.identity import Traits, missed_corrections
from jscr.mcmc.run import Run
from jscr.results.checks import SurveyChecks
from jscr.results.density import density_files, density_table
from jscr.results.equations import from_record
from jscr.results.evidence import Findings
from jscr.results.folder import (
    RECORD,
    files_in,
    replacing_results,
    require_replaceable,
    require_usable,
    write_contents,
)
from jscr.results.headline import ShownUnit, headline, interval_span, is_of_draws, shown_rows
from jscr.results.inference_data import to_arviz
from jscr.results.posterior import (
    centers_table,
    draws_table,
    netcdf,
    of_all_sessions,
    posterior_dataset,
)
from jscr.results.prediction import TableSource, predict
from jscr.results.replicates import predictive_groups
from jscr.results.report import ReportData, render
from jscr.results.saved import FORMAT_VERSION, Record, Saved, record_of, write_record
from jscr.results.uncertainty import DeltaMethod, Draws, Uncertainty
from jscr.results.verdict import FitWarning, Verdict, verdict_on
from jscr.results.warnings import Mixing, find_warnings
from jscr.space import Coordinates

NEEDS_REFITTING, MAY_NEED_REFITTING = "needs_refitting", "may_need_refitting"
_MAX_ROWS, _DRAWS_FOR_THE_REPORT = 40, 1_000


class Fitted:
    """A result's contents, from a run. What is costly is computed when it is first used."""

    def __init__(
        self, run: Run, checks: SurveyChecks, summary: pd.DataFrame, seconds: float
    ) -> None:
        """`seconds` is the wall-clock time since the fit was started or resumed."""
        start = time.perf_counter()
        self._run, self._checks, self.config = run, checks, run.problem.config
        self.summary = summary
        mixing, ess = (
            Mixing.of(summary, run.problem),
            summary["ess_bulk"][list(run.problem.size_names)].min(),
        )
        self._findings = Findings.of(run, checks, float(ess), checks.predictive_checks(run))
        self._warnings = find_warnings(run, checks, mixing, self._findings)
        self._verdict = verdict_on(self._warnings, interval_span(summary))
        converged = mixing.is_good if run.ending == "fixed" else run.ending == "converged"
        self.record = record_of(run, self._warnings, self._verdict, converged)
        self._seconds = run.earlier_seconds + seconds + time.perf_counter() - start

    @cached_property
    def posterior(self) -> xr.Dataset:
        return posterior_dataset(self._run)

    @cached_property
    def log_likelihood(self) -> xr.Dataset:
        return self._checks.log_likelihood(self._run)

    @property
    def groups(self) -> dict[str, xr.Dataset]:
        """Those of posterior.nc."""
        kept = (check.replicates for check in self._findings.predictive if check.replicates)
        own = {"posterior": self.posterior, "log_likelihood": self.log_likelihood}
        return own | predictive_groups(kept)

    @property
    def density(self) -> pd.DataFrame:
        return of_all_sessions(self._run.problem, self._density)

    @property
    def centers(self) -> pd.DataFrame:
        return of_all_sessions(self._run.problem, list(map(centers_table, self._run.parts)))

    def write(self, folder: Path) -> None:
        from jscr.results.report.page import report_files  # loads matplotlib

        start, run = time.perf_counter(), self._run
        write_table(self.summary.reset_index(), folder / "summary.csv")
        stamp = {"format_version": FORMAT_VERSION}
        (folder / "posterior.nc").write_bytes(netcdf(self.groups, stamp))
        write_table(draws_table(self.posterior, self.summary.index), folder / "draws.csv")
        write_contents(density_files(self._density, run.totals.grid, run.problem), folder)
        if len(centers := self.centers):
            write_table(centers.reset_index(), folder / "centers.csv")
        data = ReportData(
            self._checks,
            self.summary,
            Draws(self.posterior, _DRAWS_FOR_THE_REPORT),
            self._warnings,
            self._verdict,
            self._density,
            [part.totals.grid for part in run.parts],
            run,
            self._findings,
        )
        write_contents(report_files(data), folder)
        seconds = {**run.seconds, "total": self._seconds + time.perf_counter() - start}
        write_record({**self.record, "seconds": seconds}, folder / RECORD)

    @cached_property
    def _density(self) -> list[pd.DataFrame]:
        return list(map(density_table, self._run.parts))


class _Outcome:
    """What a fit has, by either method."""

    def __init__(self, contents: Fitted | Saved) -> None:
        self._contents = contents
        self.warnings = tuple(map(FitWarning.stored, contents.record["warnings"]))
        if isinstance(contents, Saved):
            self.warnings = refitting_warnings(contents) + self.warnings
        self.save_error: InputError | None = None  # why `fit` could not write it to `out`

    @property
    def config(self) -> Config:
        """The `Config` with every choice filled in."""
        return self._contents.config

    @property
    def notes(self) -> tuple[str, ...]:
        """Doubts about the input, and settings that had no effect, a sentence or two each.

        `jscr.fit` prints them, or else logs them as warnings.
        """
        return tuple(self._contents.record.get("notes", ()))

    @property
    def converged(self) -> bool:
        """Whether the chains reached their target, or the optimizer a maximum.

        For a run of fixed length, the target is an ESS of 400 and an R-hat of at most 1.01.
        """
        return bool(self._contents.record["converged"])

    @property
    def verdict(self) -> Verdict:
        """How far to trust D, as a `Verdict`."""
        summary = self._contents.summary
        return verdict_on(self.warnings, interval_span(summary), is_of_draws(summary))

    def summary(self) -> pd.DataFrame:
        """Estimates and 95% intervals, as a DataFrame that is indexed by parameter.

        MCMC gives mean, sd, mode, q2.5, q50, q97.5, mcse, ess_bulk, ess_tail and r_hat, with the
        diagnostics of Vehtari et al. (2021). Maximum likelihood gives estimate, se, lower and
        upper, where the interval is Wald's on the scale of the parameter's link.
        """
        return self._contents.summary.copy()

    def density(self) -> pd.DataFrame:
        """A DataFrame of density in the units of D, with the x, y and area of each map cell.

        `expected` is the fitted intensity of activity centres. MCMC also gives `realized`, the
        posterior mean number of centres in the cell over its area. With several sessions each has
        its own rows, and there is a column `session`.
        """
        return self._contents.density.copy()

    def predict(self, covariates: TableSource) -> pd.DataFrame:
        """Expected density and the detection parameters, with 95% intervals, at given covariates.

        The formulas keep the fit's own scalings, knots and levels. Behavioural responses and random
        effects are 0 unless the table gives them. A quantity whose covariates it lacks is left out,
        with a logged warning.

        Args:
            covariates: A DataFrame, or a CSV, Excel or R file, with a row for each prediction.

        Returns:
            A DataFrame of the table's columns, `parameter`, and the estimates' columns as in
            `summary`. Each of the table's rows has a row for each quantity.

        Raises:
            InputError: If the table suits no formula, or has a value that the fit cannot take.
        """
        record = self._contents.record
        if "equations" not in record:
            problem = (
                "An earlier jscr wrote this result, without its formulas' scalings and levels."
            )
            raise refusal("predict", problem, "Fit it again.")
        coordinates = Coordinates(record["crs"], record["working_crs"])
        equations = from_record(record["equations"])
        return predict(covariates, equations, self._uncertainty(), self.config, coordinates)

    def save(self, out: str | os.PathLike[str]) -> None:
        """Write every output into a folder. If that fails, earlier results there stay whole.

        Args:
            out: The folder, which `jscr.load` can then reopen.

        Raises:
            InputError: If it cannot be written, or a file that no fit wrote would be replaced.
        """
        folder = Path(os.path.expanduser(out))
        require_usable(folder, self.config)
        with replacing_results(folder) as staging:
            self._contents.write(staging)
            require_replaceable(folder, files_in(staging), staging)

    def _uncertainty(self) -> Uncertainty:
        if (stored := self._contents.record.get("estimates")) is None:
            return Draws(self._contents.posterior)
        return DeltaMethod(**stored)

    def _repr_html_(self) -> str:
        summary = self._contents.summary
        return render(
            "notebook.html",
            estimates=headline(summary, self.config),
            rows=shown_rows(summary.head(_MAX_ROWS), self.config),
            rows_left_out=max(len(summary) - _MAX_ROWS, 0),
            density_unit=ShownUnit.of(self.config).words,
            aic=self._contents.record.get("aic"),
            verdict=self.verdict,
            warnings=self.warnings,
        )

    def _size_text(self, *columns: str) -> str:
        summary = self._contents.summary
        if "N" not in summary.index:
            return f"{summary.index.str.startswith('D[').sum()} sessions"
        return "N {:.0f} ({:.0f} to {:.0f})".format(*summary.loc["N", list(columns)])


class Result(_Outcome):
    """The posterior of one model, with its summaries, maps and warnings. `jscr.fit` makes one.

    docs/outputs.md describes the columns and the variables.

    Attributes:
        warnings: What the checks found: a tuple, each a `FitWarning`.
        save_error: None, or the `InputError` that kept `jscr.fit` from writing to `out`, as on a
            full disk. `save` the result elsewhere.
    """

    def __repr__(self) -> str:
        return (
            f"<jscr.Result: {self._size_text('q50', 'q2.5', 'q97.5')}, ending {self.ending!r}, "
            f"warnings {[warning.code for warning in self.warnings]}>"
        )

    @property
    def ending(self) -> str:
        """Why sampling stopped.

        It is "converged", "fixed", "max_seconds", "interrupted" or "stalled".
        """
        return str(self._contents.record["ending"])

    @property
    def posterior(self) -> xr.Dataset:
        """The draws, as an xarray Dataset with the dimensions `chain` and `draw`.

        A vector such as `sigma[...]` has a third dimension.
        """
        return self._contents.posterior

    @property
    def log_likelihood(self) -> xr.Dataset:
        """The log-likelihood of each point in each draw, as an xarray Dataset.

        It has a variable for each kind of record, as docs/comparing.md describes. It is empty for a
        very large survey, unless `[output] check_draws` is set.
        """
        return self._contents.log_likelihood

    def draws(self) -> pd.DataFrame:
        """The draws as in draws.csv: `chain`, `draw`, and a column for each row of the summary.

        Chains and draws are numbered from 1.
        """
        return draws_table(self.posterior, self._contents.summary.index)

    def to_arviz(self) -> Any:
        """The fit in the form that ArviZ's `summary`, `loo` and predictive plots take.

        Its groups are `posterior`, `log_likelihood`, `observed_data` and `posterior_predictive`.
        Several kinds of record share one variable of log-likelihoods, `records`, so that `loo`
        scores them all. Any draws of single animals are in a group of their own, `animals`.

        Returns:
            An `InferenceData` under ArviZ 0.x, and an xarray `DataTree` under ArviZ 1.
        """
        return to_arviz(self._contents.groups)

    def centers(self) -> pd.DataFrame:
        """A DataFrame of the marked animals' activity centres, indexed by individual, or empty.

        A row for each individual has the mean x and y, their sds and correlation, its numbers of
        detections and fixes, and the probability of each level of any individual factor. With
        several sessions there is a column `session`, and a name has a row in each that lists it.
        """
        return self._contents.centers.copy()


class MLResult(_Outcome):
    """A fit by maximum likelihood. `jscr.fit(config, method="ml")` makes one.

    docs/maximum-likelihood.md describes the method and the files.

    Attributes:
        warnings: What the checks found: a tuple, each a `FitWarning`.
        save_error: None, or the `InputError` that kept `jscr.fit` from writing to `out`, as on a
            full disk. `save` the result elsewhere.
    """

    def __init__(self, saved: Saved) -> None:
        super().__init__(saved)
        self._covariance = saved.covariance

    def __repr__(self) -> str:
        return (
            f"<jscr.MLResult: {self._size_text('estimate', 'lower', 'upper')}, AIC {self.aic:.1f}, "
            f"warnings {[warning.code for warning in self.warnings]}>"
        )

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood at the maximum, with every constant."""
        return float(self._contents.record["log_likelihood"] or "nan")

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2 k - 2 log L, for k free parameters."""
        return float(self._contents.record["aic"] or "nan")

    @property
    def record(self) -> Record:
        """What run.json holds, as a dict."""
        return deepcopy(self._contents.record)

    def covariance(self) -> pd.DataFrame:
        """The covariance of the estimates on their natural scales, as a square DataFrame.

        It is the inverse of the observed information, carried over by the delta method.
        """
        return self._covariance.copy()


def refitting_warnings(saved: Saved) -> tuple[FitWarning, ...]:
    config, writer = saved.config, saved.record["versions"]["jscr"]
    marks = "all" if saved.is_maximum else config.model.marks or "none"
    undetected = bool((saved.centers["detections"] == 0).any())
    traits = Traits(marks, undetected)
    if missed := missed_corrections(saved.record, writer, traits):
        message = f"This result needs refitting: {missed}"
        remedy = "Fit it again, and do not use its figures."
        return (FitWarning(NEEDS_REFITTING, message, remedy, severity="severe"),)
    listing_animals = config.data.individuals, config.data.telemetry
    # Maximum likelihood keeps no table of the animals, so which were detected is not known.
    if saved.is_maximum and any(table is not None for table in listing_animals):
        missed = missed_corrections(saved.record, writer, traits._replace(undetected=True))
    if missed:
        message = f"This result may need refitting: {missed}"
        remedy = "Fit it again, unless every collared or listed animal was detected."
        return (FitWarning(MAY_NEED_REFITTING, message, remedy),)
    return ()
