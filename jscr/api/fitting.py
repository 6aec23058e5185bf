"""Fitting models, reopening their results, and comparing them."""

from __future__ import annotations

import logging
import os
import signal
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal, overload

from jscr.faults import Faults, listing, refusal

if TYPE_CHECKING:
    import pandas as pd

    from jscr.api import Folder
    from jscr.config import Config
    from jscr.config.load import ConfigSource
    from jscr.config.settings import Settings
    from jscr.mcmc.checkpoint import Checkpoint
    from jscr.mcmc.log_density import LogDensity
    from jscr.mcmc.run import Progress, Run
    from jscr.problem.problem import Problem
    from jscr.results.comparison import Comparison
    from jscr.results.result import MLResult, Result

    Fit = Result | MLResult | Folder
    Watcher = bool | Callable[[Progress], None]
    OnSummary = Callable[[pd.DataFrame, Config], None]

_FINISHING = "Finishing the results. Press Ctrl-C again to discard them."
_FOR_THE_FILES = "matplotlib", "jscr.results.report.page", "h5netcdf", "rasterio"  # modules
_log = logging.getLogger(__name__)


class Terminated(SystemExit):
    """SIGTERM or SIGHUP was held back until the run was saved, and now ends the program."""

    def __init__(self, results_written: bool, by: signal.Signals = signal.SIGTERM) -> None:
        super().__init__(128 + by)
        self.results_written, self.by = results_written, by


@overload
def fit(
    config: ConfigSource,
    *,
    method: Literal["mcmc"] = ...,
    settings: Settings = ...,
    progress: Watcher = ...,
    out: Folder | None = ...,
    resume: bool = ...,
) -> Result: ...
@overload
def fit(
    config: ConfigSource,
    *,
    method: Literal["ml"],
    settings: Settings = ...,
    progress: Watcher = ...,
    out: Folder | None = ...,
    resume: bool = ...,
) -> MLResult: ...
def fit(
    config: ConfigSource,
    *,
    method: str = "mcmc",
    settings: Settings = (),
    progress: Watcher = False,
    out: Folder | None = None,
    resume: bool = False,
) -> Result | MLResult:
    """Fit the spatial capture-recapture model that a config describes.

    MCMC samples the parameters, N and the activity centres by data augmentation (Royle et al. 2014)
    until every parameter reaches `[sampler] min_ess` with an R-hat of at most 1.01. Maximum
    likelihood sums out the centres and takes N to be Poisson (Borchers and Efford 2008). It needs
    every animal to be identified, or observed points.

    Ctrl-C during sampling returns what has been drawn. A run that misses its target raises nothing,
    so look at the result's `converged`.

    Args:
        config: The path of a TOML file, a `Config`, or a dict of sections.
        method: "mcmc", or "ml" for maximum likelihood.
        settings: Changes to single keys, as `--set` makes them: `["model.M=500"]` or
            `{"model.M": 500}`.
        progress: True prints what was chosen, and shows a bar on a terminal or occasional lines in
            a log. A function is called with each `Progress` instead. By default nothing is printed,
            and notes on the input are logged as warnings.
        out: A folder for checkpoints and the result. One that cannot be used is refused before
            sampling. If writing fails later, as on a full disk, a warning is logged and the result
            is still returned, with the cause as its `save_error`.
        resume: Go on from the checkpoint in `out`, whichever version of jscr wrote it. See
            docs/long-runs.md.

    Returns:
        A `Result`, or for maximum likelihood an `MLResult`.

    Raises:
        InputError: With every fault found in the config and its tables.
    """
    if method not in ("mcmc", "ml"):
        raise refusal("method", f"There is no method {method!r}.", 'Use "mcmc" or "ml".')
    folder = None if out is None else Path(os.path.expanduser(out))
    if method == "ml":
        if resume:
            raise refusal("resume", "Maximum likelihood keeps no checkpoint.", "Leave it out.")
        return _fit_by_likelihood(config, settings, progress is True, folder if out else None)
    if resume and out is None:
        raise refusal("resume", "There is no folder to resume in.", "Give the run's own as `out`.")
    return fit_by_mcmc(config, settings, progress, folder, resume)


def fit_by_mcmc(
    config: ConfigSource,
    settings: Settings,
    progress: Watcher,
    folder: Path | None,
    resume: bool,
    on_summary: OnSummary = lambda *_: None,
    is_announced: bool = False,
) -> Result:
    """`on_summary` gets the estimates as soon as there are any, before the checks and the files.

    With `is_announced`, the caller has already told of the choices and the notes.
    """
    start = time.perf_counter()

    from jscr.surveys import load_problem

    problem = load_problem(config, settings)

    from jscr.results.locking import finished_earlier, locked_for_sampling
    from jscr.results.progress import announce
    from jscr.results.result import Result

    finish = partial(_finish, start=start, on_summary=on_summary)
    tell = (lambda: None) if is_announced else partial(announce, problem, progress is True)
    if folder is None:
        tell()
        return finish(_sample(problem, progress, None, lambda: None), None)
    with locked_for_sampling(folder, problem, resume) as checkpoint:
        if resume and not checkpoint.found and (saved := finished_earlier(folder, problem)):
            on_summary(saved.summary, saved.config)
            return Result(saved)
        tell()
        return _fit_in_folder(problem, progress, checkpoint, finish)


def load(folder: Folder) -> Result | MLResult:
    """Reopen the result that a fit wrote. The survey's own files are not needed.

    Args:
        folder: The `out` of a finished fit.

    Returns:
        A `Result` or an `MLResult`, according to the method of the fit.

    Raises:
        InputError: If the folder holds no whole result, or one in a later format.
    """
    from jscr.results.result import MLResult, Result, refitting_warnings
    from jscr.results.saved import Saved

    saved = Saved.read(Path(os.path.expanduser(folder)))
    for warning in refitting_warnings(saved):
        _log.warning("%s: %s", folder, warning)
    return MLResult(saved) if saved.is_maximum else Result(saved)


def compare(fits: Iterable[Fit] | Mapping[str, Fit]) -> Comparison:
    """Rank fits of the same data.

    Those by MCMC are scored by the expected log predictive density, `sum_i log p(y_i | y_-i)` or
    elpd, estimated from each fit's own draws by Pareto-smoothed importance sampling (PSIS-LOO).
    Those by maximum likelihood are scored by AICc, and get weights and a model-averaged D.
    docs/comparing.md describes the columns.

    Args:
        fits: Results or their folders, in a list, or in a dict that names them.

    Returns:
        A `Comparison`, whose `table` has a row for each fit, the best first.

    Raises:
        InputError: If they are not of the same data, or not all by one method.
    """
    from jscr.results.aic import compare_maxima
    from jscr.results.comparison import compare_results
    from jscr.results.result import MLResult, Result

    if not isinstance(fits, Mapping):
        fitted = Result, MLResult
        listed = enumerate([fits] if isinstance(fits, (str, Path, *fitted)) else fits, start=1)
        fits = {f"fit {n}" if isinstance(each, fitted) else str(each): each for n, each in listed}
    faults, results, maxima = Faults(), {}, {}
    for name, each in fits.items():
        with faults.gather():
            result = each if isinstance(each, Result | MLResult) else load(each)
            if isinstance(result, MLResult):
                maxima[name] = result
            else:
                results[name] = result
    for name in maxima if results else ():
        problem = f"It is a fit by maximum likelihood, and {listing(results)} by MCMC."
        faults.add(name, problem, "Fit them all by one method.")
    faults.raise_any()
    return compare_maxima(maxima) if maxima else compare_results(results)


def write_predictions(fit: Folder, covariates: Folder, out: Folder) -> pd.DataFrame:
    """`predict` of a stored fit, into a CSV file. Only earlier predictions may be replaced."""
    from jscr.results.prediction import write_predicted

    predicted = load(fit).predict(covariates)
    write_predicted(predicted, Path(os.path.expanduser(out)))
    return predicted


def log_density(config: ConfigSource, *, settings: Settings = ()) -> LogDensity:
    """The model's joint log-density as a pure JAX function, for samplers of your own.

    Args:
        config: The path of a TOML file, a `Config`, or a dict of sections.
        settings: Changes to single keys, as `fit` takes them.

    Returns:
        A `LogDensity`, which is a function of the parameters, z and the centres. It works in the
        precision that JAX is set to when this is called. docs/kernels.md has an example.

    Raises:
        InputError: With every fault in the input; or for counts in plots, a cut, or several
            sessions at once.
    """
    from jscr.results.progress import announce
    from jscr.surveys import kind_of, load_problem

    problem = load_problem(config, settings)
    announce(problem, printing=False)
    with problem.config.locating():
        if (build := kind_of(problem.config).log_density) is None:
            fault = (
                "Where each animal stood on each occasion is latent too, beside z and its centre."
            )
            raise refusal("[model] observation", fault, "Use jscr.fit for this model.")
        return build(problem)


def _fit_in_folder(
    problem: Problem, progress: Watcher, checkpoint: Checkpoint, finish: Callable[..., Result]
) -> Result:
    from jscr.mcmc.interrupts import held_termination, holding_termination

    with ExitStack() as handlers:
        # Once, and not before the first sweep: while compiling there is nothing to save.
        hold = cache(lambda: handlers.enter_context(holding_termination()))
        try:
            run = _sample(problem, progress, checkpoint, hold)
        except KeyboardInterrupt:
            if by := held_termination():
                raise Terminated(False, by) from None
            raise
        result = finish(run, checkpoint)
        if by := held_termination():
            raise Terminated(result.save_error is None, by)
    return result


def _sample(
    problem: Problem,
    progress: Watcher,
    checkpoint: Checkpoint | None,
    between_chunks: Callable[[], None],
) -> Run:
    from jscr.results.progress import progress_display

    with progress_display() if progress is True else nullcontext(progress or None) as show:
        from jscr.mcmc.compilation import bounded_programs, compilation_cache
        from jscr.mcmc.programs import importing_meanwhile
        from jscr.mcmc.sampling import sample
        from jscr.results.derived import derived_draws
        from jscr.surveys import build_sampler, kind_of

        def on_progress(state: Progress) -> None:
            if show:
                show(state)
            if state.phase != "compiling":
                between_chunks()

        later = _FOR_THE_FILES if checkpoint else ()
        with bounded_programs(), compilation_cache(), importing_meanwhile(later):
            derive = partial(derived_draws, checks=kind_of(problem.config).checks(problem))
            return sample(problem, build_sampler, on_progress, checkpoint=checkpoint, derive=derive)


def _finish(run: Run, checkpoint: Checkpoint | None, start: float, on_summary: OnSummary) -> Result:
    from jscr.mcmc.interrupts import holding_one_interrupt
    from jscr.results.derived import derived_draws
    from jscr.results.locking import FINISHED, save_or_warn
    from jscr.results.result import Fitted, Result
    from jscr.results.summary import summarize
    from jscr.surveys import kind_of

    with holding_one_interrupt(_FINISHING):
        checks = kind_of(run.problem.config).checks(run.problem)
        run = replace(run, draws=run.draws | derived_draws(run, checks))
        summary = summarize(run.draws)
        on_summary(summary, run.problem.config)
        result = Result(Fitted(run, checks, summary, time.perf_counter() - start))
        if checkpoint is None:
            return result
        save_or_warn(result, checkpoint.path.parent)
        if run.ending in FINISHED and not result.save_error:
            checkpoint.path.unlink(missing_ok=True)
    return result


def _fit_by_likelihood(
    source: ConfigSource, settings: Settings, show_choices: bool, out: Path | None
) -> MLResult:
    from jscr.mle.problem import likelihood_problem
    from jscr.results.locking import locked_for_results, save_or_warn
    from jscr.results.progress import announce
    from jscr.results.result import MLResult
    from jscr.results.saved import Saved
    from jscr.surveys import build_problem, checked_config, kind_of

    began, config = time.perf_counter(), checked_config(source, settings)
    with config.locating():
        problem, kind = likelihood_problem(config, build_problem), kind_of(config)
    announce(problem, printing=show_choices)

    from jscr.components.arrays import on_the_cpu
    from jscr.mcmc.compilation import bounded_programs  # loads JAX
    from jscr.mle.optimize import maximize
    from jscr.mle.output import maximum_files

    assert kind.likelihood is not None
    folder = locked_for_results(out, problem, "ml") if out else nullcontext()
    with folder, bounded_programs(), on_the_cpu():
        maximum = maximize(problem, kind.likelihood)
        files = maximum_files(maximum, kind.checks(problem), time.perf_counter() - began)
        result = MLResult(Saved.of_files(files))
        if out:
            save_or_warn(result, out)
    return result
