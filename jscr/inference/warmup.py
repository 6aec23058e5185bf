"""Warm-up: windows of doubling length, until the chains agree over a whole one."""

import math

from jscr.inference.diagnostics import Convergence, convergence
from jscr.inference.keeping import Rows
from jscr.inference.run import Progress
from jscr.inference.runner import Runner

_FIRST_WINDOW, _SHORTEST_LAST_WINDOW, _LONGEST_WINDOW = 50, 200, 51_200
_MOST_WINDOWS = 30
_DRAWS_A_WINDOW = 200
_ESS_A_CHAIN, _MAX_R_HAT = 12, 1.1
_DRAWS_AN_ESS = 5  # more would cost memory and time, and add next to nothing


def warm_up(runner: Runner) -> int:
    """Returns the sweeps that should lie between kept draws."""
    settings = runner.problem.config.sampler
    left = math.inf if settings.warmup is None else settings.warmup
    window, thin = _FIRST_WINDOW, 1
    for number in range(1, _MOST_WINDOWS + 1):
        if left == 0:
            break
        if left < 3 * window or (number == _MOST_WINDOWS and settings.warmup):
            window = int(left)
        found, sweeps = _run_window(runner, window)
        left -= window
        thin = max(int(sweeps * runner.chain_count / (_DRAWS_AN_ESS * max(found.ess, 4))), 1)
        tuned = not runner.revise_tiling(warming_up=True) and runner.chains.settled()
        mixed = found.ess >= _ESS_A_CHAIN * runner.chain_count and found.r_hat < _MAX_R_HAT
        enough = tuned and window >= (_SHORTEST_LAST_WINDOW if mixed else _LONGEST_WINDOW)
        last = left == 0 or (settings.warmup is None and enough) or _half_time_gone(runner)
        with runner.compiling():
            runner.chains.close_window(last)
        if last:
            break
        window *= 2 if tuned else 1
    return thin


def _run_window(runner: Runner, window: int) -> tuple[Convergence, int]:
    thin, rows, before = max(window // _DRAWS_A_WINDOW, 1), Rows(), runner.chains.sweeps
    for _ in runner.stints(window % thin, 1, adapting=True):
        pass
    for _, reported in runner.stints(window // thin, thin, adapting=True):
        rows.add(reported)
        total = runner.problem.config.sampler.warmup or before + window
        sweeps = runner.chains.sweeps
        runner.report(Progress("warm-up", sweeps / total, sweeps * runner.chain_count))
        if _half_time_gone(runner):
            break
    return convergence(rows.joined()), runner.chains.sweeps - before


def _half_time_gone(runner: Runner) -> bool:
    """Of the time that compiling left, warm-up may have half."""
    limit = runner.problem.config.sampler.max_seconds
    return limit is not None and runner.elapsed > (limit + runner.compile_seconds) / 2
