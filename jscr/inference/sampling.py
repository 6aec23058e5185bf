"""From a problem to its draws."""

from collections.abc import Callable

import jax

from jscr.inference.blocks.continuous import joined
from jscr.inference.cut import Cut
from jscr.inference.memory import require_memory
from jscr.inference.placement import Placement, place
from jscr.inference.plan import Plan
from jscr.inference.run import Ending, Progress, Run
from jscr.inference.runner import Runner
from jscr.inference.stopping import Sampling
from jscr.inference.warmup import warm_up
from jscr.problem import Problem


def sample(
    problem: Problem,
    on_progress: Callable[[Progress], None] | None = None,
    placement: Placement | None = None,
) -> Run:
    """Ctrl-C ends the run with what has been drawn, and is passed on if that is nothing."""
    with problem.config.locating():
        placement = placement or place(problem.config.sampler)
        plan = Plan.of(problem, placement.platform)
        require_memory(problem, plan, placement)
    with jax.enable_x64(plan.precision == "float64"):
        runner = Runner(problem, plan, placement, on_progress or (lambda _: None))
        sampling = Sampling(runner, warm_up(runner))
        warmup_sweeps, warmup_seconds = (
            runner.chains.sweeps,
            runner.elapsed - runner.compile_seconds,
        )
        try:
            ending: Ending = sampling.run()
        except KeyboardInterrupt:
            if not sampling.keeper.scalars.kept:
                raise
            ending = "interrupted"
        seconds = {
            "compile": runner.compile_seconds,
            "warmup": warmup_seconds,
            "sampling": runner.elapsed - runner.compile_seconds - warmup_seconds,
            "sampling_cpu": runner.sampling_cpu,
        }
        means, keeper = runner.chains.means(), sampling.keeper
    return Run(
        problem=problem,
        draws=keeper.scalars.joined(),
        tally=keeper.tally,
        ending=ending,
        algorithm=plan.algorithm,
        continuous=plan.continuous,
        device=placement.platform,
        precision=plan.precision,
        sweeps=runner.chains.sweeps * placement.chains,
        warmup_sweeps=warmup_sweeps,
        thin=sampling.thin,
        seconds=seconds,
        acceptance=_acceptance(runner, means),
        divergences=round(float((means["divergent"] * means["sweeps"]).sum())),
        animals=keeper.animals(),
        histories=keeper.histories(),
    )


def _acceptance(runner: Runner, means: dict) -> dict[str, float]:
    """Of the kinds of step that were made."""
    sampler = runner.sampler.whole if isinstance(runner.sampler, Cut) else runner.sampler
    rates = {"birth_death": means["flip"], "move": means["move"], "center": means["center"]}
    rates["nuts"] = means["nuts"]
    rates["metropolis"] = means["walk"][:, list(joined(sampler.groups).coordinates)]
    return {name: float(values.mean()) for name, values in rates.items() if values.any()}
