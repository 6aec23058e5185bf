"""A fit by maximum likelihood, from its config to its result."""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from jscr.config.load import ConfigSource
from jscr.config.settings import Settings
from jscr.ml.posing import likelihood_problem
from jscr.problem.families import checked_config
from jscr.results import MLResult
from jscr.results.claim import locked
from jscr.results.folder import require_usable
from jscr.results.progress import print_choices
from jscr.results.saved import Saved


def fit_by_likelihood(
    source: ConfigSource, settings: Settings, show_choices: bool, out: Path | None
) -> MLResult:
    began, config = time.perf_counter(), checked_config(source, settings)
    with config.locating():
        problem = likelihood_problem(config)
    if show_choices:
        print_choices(problem.choices)

    from jscr.ml.maximizing import maximize  # loads JAX
    from jscr.ml.writing import write_maximum

    with ExitStack() as stack:
        if out:
            require_usable(out, config)
            stack.enter_context(locked(out))
        # The files are small, so a fresh result is read from them as a saved one is.
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        write_maximum(maximize(problem), scratch, time.perf_counter() - began)
        result = MLResult(Saved(scratch))
        if out:
            result.save(out)
    return result
