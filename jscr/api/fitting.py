"""Fitting models, reopening their results, and comparing them."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, nullcontext
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal, overload

from jscr.faults import Fault, Faults, InputError, refusal

if TYPE_CHECKING:
    from jscr.api import Folder
    from jscr.config.load import ConfigSource
    from jscr.config.settings import Settings
    from jscr.inference.checkpoint import Checkpoint
    from jscr.inference.run import Progress, Run
    from jscr.problem import AnyProblem
    from jscr.results import MLResult, Result
    from jscr.results.comparison import Comparison

    Watcher = bool | Callable[[Progress], None]

_FINISHING = "Finishing the results. Press Ctrl-C again to discard them."


class Terminated(SystemExit):
    """SIGTERM was held back until the run was saved, and now ends the program as it would have."""

    def __init__(self, results_written: bool) -> None:
        super().__init__(143)
        self.results_written = results_written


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
    """Fit the model that a config describes.

    Args:
        config: The path of a TOML file, or a `Config`.
        method: "mcmc", or "ml" for maximum likelihood.
        settings: Changes to single keys, such as `["model.M=500"]` or `{"model.M": 500}`.
        progress: True prints what was chosen and shows a progress bar. A function is called with
            each report instead.
        out: A folder for checkpoints and the result. One that cannot be used is refused before
            sampling.
        resume: Go on from the checkpoint in `out`, to the draws of an unbroken run.

    Raises:
        InputError: With every fault found in the config and its tables.
    """
    start = time.perf_counter()
    if method not in ("mcmc", "ml"):
        raise refusal("method", f"There is no method {method!r}.", 'Use "mcmc" or "ml".')
    if method == "ml":
        from jscr.ml.fitting import fit_by_likelihood

        if resume:
            raise refusal("resume", "Maximum likelihood keeps no checkpoint.", "Leave it out.")
        return fit_by_likelihood(config, settings, progress is True, Path(out) if out else None)
    if resume and out is None:
        raise refusal("resume", "There is no folder to resume in.", "Give the run's own as `out`.")
    from jscr.problem import load_problem

    problem = load_problem(config, settings)

    from jscr.results import Result
    from jscr.results.claim import claimed, finished_earlier

    if out is None:
        return _finish(_sample(problem, progress, None, lambda: None), start, None)
    with claimed(Path(out), problem, resume) as checkpoint:
        if resume and not checkpoint.resumed and (saved := finished_earlier(Path(out), problem)):
            return Result(saved)
        return _fit_in_folder(problem, progress, checkpoint, start)


def load(folder: Folder) -> Result | MLResult:
    """Reopen the result that a fit wrote. The survey's own files are not needed."""
    from jscr.results import MLResult, Result
    from jscr.results.saved import Saved

    saved = Saved(Path(folder))
    return MLResult(saved) if saved.is_maximum else Result(saved)


def compare(fits: Iterable[Result | Folder] | Mapping[str, Result | Folder]) -> Comparison:
    """Rank fits of the same data by how well they predict records that are left out.

    Args:
        fits: Results or their folders, in a list, or in a dict that names them.

    Raises:
        InputError: If they are not of the same data.
    """
    from jscr.results import MLResult, Result
    from jscr.results.comparison import compare_results

    if not isinstance(fits, Mapping):
        listed = enumerate([fits] if isinstance(fits, str | Path | Result) else fits, start=1)
        fits = {f"fit {n}" if isinstance(each, Result) else str(each): each for n, each in listed}
    faults, results = Faults(), {}
    for name, each in fits.items():
        with faults.gather():
            result = each if isinstance(each, Result | MLResult) else load(each)
            if isinstance(result, MLResult):
                problem = f"It is a fit by maximum likelihood, with an AIC of {result.aic:,.2f}."
                raise refusal(name, problem, "Compare such fits by AIC, or fit them by MCMC.")
            results[name] = result
    faults.raise_any()
    return compare_results(results)


def _fit_in_folder(
    problem: AnyProblem, progress: Watcher, checkpoint: Checkpoint, start: float
) -> Result:
    from jscr.inference.signals import holding_termination

    terminated = threading.Event()
    with ExitStack() as handlers:
        # Once, and not before the first sweep: while compiling there is nothing to save.
        hold = cache(lambda: handlers.enter_context(holding_termination(terminated)))

        def heed_termination() -> None:
            hold()
            if terminated.is_set():
                raise KeyboardInterrupt

        try:
            run = _sample(problem, progress, checkpoint, heed_termination)
        except KeyboardInterrupt:
            if terminated.is_set():
                raise Terminated(results_written=False) from None
            raise
        result = _finish(run, start, checkpoint)
    if terminated.is_set():
        raise Terminated(results_written=True)
    return result


def _sample(
    problem: AnyProblem,
    progress: Watcher,
    checkpoint: Checkpoint | None,
    at_rest: Callable[[], None],
) -> Run:
    from jscr.results.progress import print_choices, progress_display

    if progress is True:
        print_choices(problem.choices)
    with progress_display() if progress is True else nullcontext(progress or None) as show:
        from jscr.inference.caching import compilation_cache
        from jscr.inference.sampling import sample

        def on_progress(state: Progress) -> None:
            if show:
                show(state)
            if state.phase != "compiling":
                at_rest()

        with compilation_cache():
            return sample(problem, on_progress, checkpoint=checkpoint)


def _finish(run: Run, start: float, checkpoint: Checkpoint | None) -> Result:
    from jscr.inference.signals import holding_one_interrupt
    from jscr.results import Result
    from jscr.results.claim import FINISHED
    from jscr.results.fitted import Fitted

    with holding_one_interrupt(_FINISHING):
        result = Result(Fitted(run, time.perf_counter() - start))
        if checkpoint is None:
            return result
        try:
            result.save(checkpoint.path.parent)
        except InputError as error:
            if not checkpoint.path.exists():
                raise
            remedy = "Make room, or copy it to another output folder, and use --resume."
            kept = Fault(str(checkpoint.path), "The run is kept here.", remedy)
            raise InputError([*error.faults, kept]) from error
        if run.ending in FINISHED:
            checkpoint.path.unlink(missing_ok=True)
    return result
