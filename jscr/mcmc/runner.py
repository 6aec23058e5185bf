"""A problem made ready to sample: its chains, their pace, and the clocks."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from jscr.mcmc.chains import Chains
from jscr.mcmc.devices import Placement
from jscr.mcmc.draws import DrawNamer
from jscr.mcmc.run import Progress
from jscr.mcmc.sampler import Draw, SamplerBuilder
from jscr.problem.problem import Plan, Problem

# How long Ctrl-C, the deadline and the progress bar may have to wait. Chains wait for one another
# after each chunk, so it lengthens with the run.
_SHORTEST_CHUNK, _LONGEST_CHUNK, _CHUNKS_SO_FAR = 0.3, 3.0, 30


class Runner:
    def __init__(
        self,
        problem: Problem,
        build_sampler: SamplerBuilder,
        plan: Plan,
        placement: Placement,
        report: Callable[[Progress], None],
        saved: dict[str, Any] | None = None,
        while_sweeping: Callable[[], None] = lambda: None,
    ) -> None:
        """`saved` is the `state` of a runner to go on from.

        `while_sweeping` is called now and then in a chunk, and may raise to give the chunk up.
        """
        self._while_sweeping = while_sweeping
        self.problem, self.chain_count = problem, placement.chains
        self._began, self._report = time.perf_counter(), report
        self._cpu_began = time.process_time()
        self.compile_seconds = self._compile_cpu = 0.0
        self._seconds_per_sweep = float("inf")
        report(Progress("compiling", 0.0))
        with self.compiling():
            sampler, self._adaptation = build_sampler(problem, plan, not placement.vectorize)
            if saved:
                sampler = self._adaptation.restore(sampler, saved)
            self.chains = Chains(sampler, placement, problem.config.sampler.seed, problem.M)
        self.sampler = sampler
        self._namer = DrawNamer(problem, sampler.model, placement.chains)
        if saved:
            self._restore(saved)

    def state(self) -> dict[str, Any]:
        return {
            "chains": self.chains.state(),
            "generators": [each.bit_generator.state for each in self._namer.generators],
            **self._adaptation.state(),
        }

    def _restore(self, state: dict[str, Any]) -> None:
        with self.compiling():
            self.chains.restore(state["chains"])
        for generator, saved in zip(self._namer.generators, state["generators"], strict=True):
            generator.bit_generator.state = saved

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    @property
    def sampling_cpu(self) -> float:
        return time.process_time() - self._cpu_began - self._compile_cpu

    @contextmanager
    def compiling(self) -> Iterator[None]:
        wall, cpu = time.perf_counter(), time.process_time()
        yield
        self.compile_seconds += time.perf_counter() - wall
        self._compile_cpu += time.process_time() - cpu

    def report(self, progress: Progress) -> None:
        self._report(progress)

    def chunks(
        self, draws: int, thin: int, adapting: bool
    ) -> Iterator[tuple[Draw, dict[str, np.ndarray]]]:
        """Make the draws, in short chunks."""
        while draws > 0:
            seconds = np.clip(self.elapsed / _CHUNKS_SO_FAR, _SHORTEST_CHUNK, _LONGEST_CHUNK)
            affordable = int(seconds / (self._seconds_per_sweep * thin))
            count, began = min(draws, self.chains.room, max(affordable, 1)), time.perf_counter()
            draw = self.chains.advance(count, thin, adapting, self._while_sweeping)
            self._seconds_per_sweep = (time.perf_counter() - began) / (count * thin)
            draws -= count
            self._adaptation.observe(draw)
            yield draw, self._namer(draw)

    def revise_sampler(self, warming_up: bool) -> bool:
        """Suit the sampler to the draws since the last call, and say whether that changed it."""
        if revised := self._adaptation.revise(self.sampler, self.chains.means(), warming_up):
            with self.compiling():
                self.chains.use(revised)
        return revised is not None
