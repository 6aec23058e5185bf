"""Warm-up: windows of doubling length, until the chains agree over a whole one."""

import math
from collections.abc import Callable
from typing import Any

from jscr.inference.diagnostics import convergence
from jscr.inference.keeping import Rows
from jscr.inference.run import Progress
from jscr.inference.runner import Runner

_FIRST_WINDOW, _SHORTEST_LAST_WINDOW, _LONGEST_WINDOW = 50, 200, 51_200
_MAX_WINDOWS = 30
_DRAWS_PER_WINDOW = 200
_ESS_PER_CHAIN, _MAX_R_HAT = 12, 1.1
_DRAWS_PER_ESS = 5  # more would cost memory and time, and add next to nothing


def warm_up(runner: Runner) -> int:
    """Returns the sweeps that should lie between kept draws."""
    return WarmUp(runner, before_hurrying=lambda: None).run()


class WarmUp:
    def __init__(self, runner: Runner, before_hurrying: Callable[[], None]) -> None:
        self._runner, self._before_hurrying = runner, before_hurrying
        self._length = runner.problem.config.sampler.warmup
        self.thin = 1
        self.sweeps = 0  # of one chain, in the windows that are closed
        self._number, self._window, self._rows = 1, _FIRST_WINDOW, Rows()

    def state(self) -> dict[str, Any]:
        return {
            "thin": self.thin,
            "sweeps": self.sweeps,
            "number": self._number,
            "window": self._window,
            "rows": self._rows.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.thin, self.sweeps = state["thin"], state["sweeps"]
        self._number, self._window = state["number"], state["window"]
        self._rows.restore(state["rows"])

    def run(self) -> int:
        while self._number <= _MAX_WINDOWS and self.sweeps != self._length:
            left = math.inf if self._length is None else self._length - self.sweeps
            if left < 3 * self._window or (self._number == _MAX_WINDOWS and self._length):
                self._window = int(left)
            in_time = self._fill_window()
            if self._close_window(must_end=self._window == left or not in_time):
                break
        return self.thin

    def _fill_window(self) -> bool:
        """False if warm-up's share of the time ran out first."""
        runner, window = self._runner, self._window
        thin = max(window // _DRAWS_PER_WINDOW, 1)
        for _ in runner.stints(self.sweeps + window % thin - runner.chains.sweeps, 1, True):
            pass
        for _, reported in runner.stints(window // thin - self._rows.kept, thin, adapting=True):
            self._rows.add(reported)
            sweeps, total = runner.chains.sweeps, self._length or self.sweeps + window
            runner.report(Progress("warm-up", sweeps / total, sweeps * runner.chain_count))
            if _half_time_gone(runner):
                self._before_hurrying()
                return False
        return True

    def _close_window(self, must_end: bool) -> bool:
        """True if it was the last."""
        runner, found = self._runner, convergence(self._rows.joined())
        sweeps = (runner.chains.sweeps - self.sweeps) * runner.chain_count
        self.thin = max(int(sweeps / (_DRAWS_PER_ESS * max(found.ess, 4))), 1)
        tuned = not runner.revise_tiling(warming_up=True) and runner.chains.settled()
        mixed = found.ess >= _ESS_PER_CHAIN * runner.chain_count and found.r_hat < _MAX_R_HAT
        enough = tuned and self._window >= (_SHORTEST_LAST_WINDOW if mixed else _LONGEST_WINDOW)
        last = must_end or (self._length is None and enough)
        with runner.compiling():
            runner.chains.close_window(last)
        self.sweeps, self._number, self._rows = runner.chains.sweeps, self._number + 1, Rows()
        self._window *= 2 if tuned else 1
        return last


def _half_time_gone(runner: Runner) -> bool:
    """Of the time that compiling left, warm-up may have half."""
    limit = runner.problem.config.sampler.max_seconds
    return limit is not None and runner.elapsed > (limit + runner.compile_seconds) / 2
