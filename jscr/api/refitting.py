"""Fitting a model again and again, to see what its estimate depends on."""

from __future__ import annotations

import logging
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from jscr.api.fitting import fit_by_mcmc
from jscr.faults import InputError

if TYPE_CHECKING:
    from jscr.api import Folder
    from jscr.config.load import ConfigSource
    from jscr.config.settings import Settings
    from jscr.problem.alternatives import Alternative
    from jscr.problem.problem import Problem
    from jscr.results.refits import SensitivityResult
    from jscr.results.result import Result

_log = logging.getLogger(__name__)


def sensitivity(
    config: ConfigSource,
    out: Folder | None = None,
    *,
    settings: Settings = (),
    progress: bool = False,
    resume: bool = False,
) -> SensitivityResult:
    """Fit a model by MCMC, and again with a larger M, a wider buffer and other priors.

    Each refit changes one thing. All else stays as it was chosen for the first fit.
    docs/verdict.md lists the refits.

    Args:
        config: The path of a TOML file, a `Config`, or a dict of sections.
        out: A folder for the table and the plot, and within it one for each fit.
        settings: Changes to single keys, as `fit` takes them.
        progress: True prints what was chosen, and each refit as it begins.
        resume: Keep the fits in `out` that are finished, and go on with the rest.

    Returns:
        A `SensitivityResult`, whose `summary()` has D under each refit.

    Raises:
        InputError: With every fault found in the config and its tables.
    """
    from jscr.results.progress import announce
    from jscr.results.refits import Refit, SensitivityResult, require_room, write_refits
    from jscr.streams import tolerant
    from jscr.surveys import load_problem

    problem = load_problem(config, settings)
    folder = None if out is None else Path(os.path.expanduser(out))
    if folder:
        require_room(folder, problem.config.output.figures)
    announce(problem, printing=progress)
    refits, notes = [], []

    def add(name: str, change: str, own: ConfigSource) -> Result:
        if progress:
            print(f"Fitting with {change}.", file=tolerant(sys.stderr), flush=True)
        where = folder / name if folder else None
        result = fit_by_mcmc(own, (), False, where, resume, is_announced=True)
        refits.append(Refit(name, change, result))
        return result

    result = add("as-given", "the config as given", problem.config)
    for name, change, own in _alternatives(problem, result):
        if result.ending == "interrupted":
            notes.append("It was interrupted. Repeat it with --resume for the other refits.")
            break
        try:
            result = add(name, change, own) if own else result
            notes += [change] * (own is None)
        except InputError as error:
            notes.append(f"There is no refit with {change}. {error.faults[0]}")
    found = SensitivityResult(refits, notes)
    try:
        if folder:
            write_refits(found, folder)
    except InputError as error:
        found.save_error = error
        _log.warning("The table was not written. %s", error.faults[0])
    return found


def _alternatives(problem: Problem, result: Result) -> list[Alternative]:
    import numpy as np

    from jscr.mcmc.run import Sample
    from jscr.problem.alternatives import alternatives
    from jscr.surveys import kind_of

    checks, summary = kind_of(problem.config).checks(problem), result.summary()
    high = Sample(problem, {str(x): np.array([[y]]) for x, y in summary["q97.5"].items()})
    reaches = [own.reach(x) for x, own in zip(high.parts, checks.parts, strict=True)]
    scales = [x.scales.max() * x.ranges.spread for x in reaches if x and problem.space]
    medians = summary["q50"].to_dict()
    return list(
        alternatives(problem, checks.scaling_parameters, max(scales, default=None), medians)
    )
