"""Suiting the `integrated` sampler's grid to the posterior, on the host."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jscr.components.layout import Layout, LinearPredictor
from jscr.components.pytrees import on_device
from jscr.mcmc.compilation import jit_quickly
from jscr.mcmc.devices import cores, fetched
from jscr.mcmc.interrupts import in_threads
from jscr.mcmc.peak import find_peak
from jscr.mcmc.run import GridCheck
from jscr.mcmc.sampler import Adaptation, Compiling
from jscr.surveys.traps.integrated.grid import Grid, build_grid, stacked_grids
from jscr.surveys.traps.integrated.halving import halving_shift, tolerance
from jscr.surveys.traps.integrated.sampler import Integrated
from jscr.surveys.traps.problem import TrapProblem
from jscr.surveys.traps.sessions import SessionsProblem
from jscr.surveys.traps.spacing import MAX_NODES, WIDENING, Spacing
from jscr_kernels.compiling import compiler_options

Sampled = TypeVar("Sampled", bound=Integrated)

_FEWEST_DRAWS, _MOST_DRAWS, _NODES_TO_CHECK = 32, 400, 1e6  # draws x nodes, for one check
_MAX_REFINEMENTS = 6


class _Grids(NamedTuple):
    """What is asked of a sampler's grids. The figures are the greatest of any session."""

    nodes: int
    step: float | None
    is_exact: bool
    is_limited: bool

    @classmethod
    def of(cls, sampler: Integrated) -> "_Grids":
        grids = sampler.grids
        return cls(
            max(grid.nodes for grid in grids),
            max(grid.step or 0 for grid in grids) or None,
            all(grid.is_exact for grid in grids),
            any(grid.is_limited for grid in grids),
        )


class GridAdaptation(Adaptation):
    """The grid is refined until halving its step moves no posterior mean.

    That is judged before sampling, on draws of the normal approximation, and again on the run's own
    draws. If those fail, they are dropped, and sampling starts again on a finer grid.
    """

    def __init__(self, problem: TrapProblem | SessionsProblem, spacing: Spacing) -> None:
        self._problem, self.spacing, self._refinements = problem, spacing, 0
        self._parts = problem.parts
        self._check: GridCheck | None = None

    def prepare(self, sampler: Integrated, compiling: Compiling, chains: int) -> Integrated:
        allowed = tolerance(self._problem.config.sampler, chains)
        with compiling():
            guesses = fetched(jit_quickly(Integrated.first_guess)(on_device(sampler)))
        start, errors, limits = (np.asarray(x, float) for x in guesses)
        while True:
            measure, root = _Measure(sampler, compiling), np.diag(errors)
            if not sampler.uses_nuts:
                peak = find_peak(sampler.model.layout, measure.log_density, start, errors, limits)
                sampler, start, root = replace(sampler, peak=peak), peak.mean, peak.root
                errors = np.linalg.norm(root, axis=1)
            if _Grids.of(sampler).is_exact:
                return sampler
            normal = np.random.default_rng(0).standard_normal((self._draws(sampler), len(start)))
            with compiling():
                theta = _convert(sampler, Layout.constrain, start + normal @ root.T)
            # Half of the tolerance, so that the run's own draws will pass.
            revised = self._revised(sampler, measure, theta, None, allowed / 2, compiling)
            if revised is None:
                self._check = None
                return sampler
            sampler = revised

    def review(
        self, sampler: Integrated, draws: Mapping[str, np.ndarray], compiling: Compiling
    ) -> Integrated | None:
        if _Grids.of(sampler).is_exact:
            return None
        problem, sizes = self._problem, self._problem.total_size(draws)
        whole = problem.theta_of(draws)
        theta = {key: np.concatenate(whole[key], dtype=float) for key in sampler.model.layout.names}
        allowed = tolerance(problem.config.sampler, len(sizes))
        return self._revised(sampler, None, theta, float(sizes.std()), allowed, compiling)

    def grid_check(self, sampler: Integrated) -> GridCheck:
        return self._check or GridCheck(*_Grids.of(sampler)[:2])

    def state(self) -> dict[str, Any]:
        return {"grid": {"spacing": list(self.spacing), "refinements": self._refinements}}

    def restore(self, sampler: Integrated, state: Mapping[str, Any]) -> Integrated:
        self._refinements = state["grid"]["refinements"]
        return self.laid(sampler, Spacing(*state["grid"]["spacing"]))

    def halved(self, sampler: Integrated) -> Any:
        """The grid with half of the step."""
        step = float(_Grids.of(sampler).step or 0) / 2
        return self.grid(sampler, self.spacing._replace(step=step))

    def _revised(
        self,
        sampler: Integrated,
        measure: "_Measure | None",
        theta: dict[str, np.ndarray],
        size_sd: float | None,
        allowed: float,
        compiling: Compiling,
    ) -> Integrated | None:
        """On a better grid, if these draws need one and there can be one."""
        grid, spacing = _Grids.of(sampler), self.spacing
        rows = np.linspace(0, len(theta["sigma"]) - 1, self._draws(sampler)).round().astype(int)
        greatest = self._greatest_sigma(theta, rows) if grid.is_limited else 0.0
        if greatest > spacing.max_sigma:
            return self.laid(sampler, spacing._replace(max_sigma=WIDENING * greatest))
        if grid.step is None:
            return None

        theta = {name: values[rows] for name, values in theta.items()}
        with compiling():
            positions = _convert(sampler, Layout.unconstrain, theta)
        coarse = (measure or _Measure(sampler, compiling))(positions)
        fine = _Measure(sampler.with_grid(self.halved(sampler)), compiling)(positions)
        # Unless it is known, N's variance is that of its mean, and about that of a Poisson count.
        models = sampler.model.sessions.parts if self._problem.sessions else [sampler.model]
        listed = (model.marked.roster.listed.sum() for model in models)
        unseen = coarse[1].mean() - sum(listed)
        size_sd = math.sqrt(coarse[1].var() + max(unseen, 0)) if size_sd is None else size_sd
        shift = float(np.nan_to_num(halving_shift(theta, size_sd, coarse, fine), nan=math.inf))
        self._check = GridCheck(grid.nodes, grid.step, shift, allowed)
        # The error falls at least as the square of the step.
        step = grid.step * float(np.clip(math.sqrt(0.6 * allowed / max(shift, 1e-30)), 0.5, 0.8))
        step = max(step, grid.step * math.sqrt(4 * grid.nodes / MAX_NODES))
        if shift < allowed or step > 0.9 * grid.step or self._refinements == _MAX_REFINEMENTS:
            return None
        self._refinements += 1
        return self.laid(sampler, spacing._replace(step=step))

    def laid(self, sampler: Sampled, spacing: Spacing) -> Sampled:
        self.spacing, self._check = spacing, None
        return sampler.with_grid(self.grid(sampler, spacing))

    def grid(self, sampler: Integrated, spacing: Spacing) -> Any:
        def suited(grid: Grid) -> Grid:
            reach = self._problem.config.model.detection_function.reach * spacing.max_sigma
            return grid.with_fixed_pages(reach) if sampler.side_by_side else grid

        if self._problem.sessions:
            return stacked_grids(self._parts, spacing, sampler.model.sessions).each(suited)
        return suited(build_grid(self._parts[0], spacing, sampler.model.marked.listed_at_most))

    def _greatest_sigma(self, theta: dict[str, np.ndarray], rows: np.ndarray) -> float:
        """In these draws, and in those where its baseline is greatest."""
        widest = np.argsort(theta["sigma"].max(1))[-_FEWEST_DRAWS:]
        draws = [{name: x[row] for name, x in theta.items()} for row in (*rows, *widest)]
        each = (LinearPredictor.of(part.sigma, part.sigma.row) for part in self._parts)
        return float(max(linear(draw).max() for linear in each for draw in draws))

    def _draws(self, sampler: Integrated) -> int:
        """As many as are cheap beside the run."""
        affordable = min(
            _NODES_TO_CHECK / (_Grids.of(sampler).nodes * len(self._parts)),
            self._problem.config.sampler.min_ess / 4,
        )
        return int(np.clip(affordable, _FEWEST_DRAWS, _MOST_DRAWS))


class _Measure:
    """`Integrated.measure` of many positions, on every core, as NumPy's float64."""

    def __init__(self, sampler: Integrated, compiling: Compiling) -> None:
        self._sampler, self._wide = on_device(replace(sampler, peak=None)), jax.enable_x64.value
        with compiling():
            position = on_device(np.zeros(sampler.model.layout.size))
            self._device = position.device
            self._compiled = _jitted(self._device.platform).lower(self._sampler, position).compile()

    def __call__(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = [part for part in np.array_split(positions, 2 * cores()) if len(part)]
        ended = dict(in_threads((partial(self._measure, x) for x in parts), cores(), lambda: None))
        terms, sizes = zip(*(row for at in range(len(parts)) for row in ended[at]), strict=True)
        return np.array(terms, float), np.array(sizes, float)

    def log_density(self, positions: np.ndarray) -> np.ndarray:
        return self(positions)[0].sum(1)

    def _measure(self, positions: np.ndarray) -> list:
        with jax.enable_x64(self._wide):  # the setting belongs to a thread
            rows = on_device(list(positions), self._device)
            return [fetched(self._compiled(self._sampler, row)) for row in rows]


@cache
def _jitted(platform: str) -> Any:
    return jax.jit(
        lambda sampler, position: sampler.measure(position),
        compiler_options=compiler_options(platform, False),
    )


def _convert(sampler: Integrated, method: Callable, rows: Any) -> Any:
    """`Layout.constrain` or `unconstrain`, of each row."""
    convert = jit_quickly(jax.vmap(partial(method, sampler.model.layout)))
    return jax.tree.map(lambda x: np.asarray(x, float), convert(on_device(rows)))
