"""The samplers of surveys by traps: `marginal`, `tiled` and `latent`."""

from jscr.mcmc.sampler import Adaptation
from jscr.problem.problem import Plan
from jscr.surveys.traps.model.model import build_model
from jscr.surveys.traps.problem import TrapProblem
from jscr.surveys.traps.sampler.cut import Cut
from jscr.surveys.traps.sampler.start import guess
from jscr.surveys.traps.sampler.sweep import TrapSampler
from jscr.surveys.traps.sampler.tiling import TileAdaptation, Tiling


def build_trap_sampler(
    problem: TrapProblem, plan: Plan, fuse: bool, tiling: Tiling | None = None
) -> tuple[TrapSampler | Cut, Adaptation]:
    """The sampler that the plan names. `tiled` starts from `tiling`, or else from its guesses."""
    algorithm, grids, adaptation = plan.algorithm, None, Adaptation()
    model = build_model(
        problem, integrate_psi=algorithm != "latent", list_sightings=algorithm != "marginal"
    )
    guesses = guess(problem, model)
    if algorithm == "tiled":
        tiling = tiling or Tiling.first(problem, guesses.sigma, guesses.size)
        grids, adaptation = tiling.grids(problem), TileAdaptation(problem, tiling)
    sampler = TrapSampler(model, guesses, grids, algorithm, plan.continuous, fuse, frozen=())
    is_cut = problem.config.model.detection_from == "marked"
    return Cut.of(sampler) if is_cut else sampler, adaptation
