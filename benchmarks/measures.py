"""One measurement per process, so that each has its own peak memory."""

import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from typing import Any

import psutil

import jscr
from jscr import Config
from jscr.problem.problem import Problem
from jscr.surveys import build_sampler

Row = dict[str, Any]


def apart(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call the function in a new process, and return its result."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(function, *arguments, **options).result()


def simulated(config: Config) -> tuple[Any, dict[str, float]]:
    from jscr.simulation.simulated import simulated_problem

    survey = jscr.simulate(config)
    problem = simulated_problem(survey)
    return problem, survey.truth


def time_sweeps(problem: Problem, sweeps: int, **settings: Any) -> Row:
    """The wall time per sweep of all the chains, after the given warm-up."""
    import jax

    from jscr.mcmc.devices import place
    from jscr.mcmc.memory import estimate_memory
    from jscr.mcmc.phases import Runner, warm_up
    from jscr.problem.problem import Plan

    problem = _with_sampler(problem, settings)
    placement = place(problem.config.sampler)
    plan = Plan.of_a_fit(problem, placement.platform)
    runner = Runner(problem, build_sampler, plan, placement, lambda _: None)
    warm_up(runner)
    began = time.perf_counter()
    runner.chains.advance(1, sweeps, adapting=False)
    return {
        "algorithm": plan.algorithm,
        "chains": placement.chains,
        "ms_per_sweep": 1000 * (time.perf_counter() - began) / sweeps,
        "compile_seconds": runner.compile_seconds,
        "peak_gb": peak_gb(),
        "arrays_mb": sum(array.nbytes for array in jax.live_arrays()) / 1e6,
        "estimated_gb": estimate_memory(problem, plan, placement.chains) / 1e9,
    }


def time_fit(problem: Problem, **settings: Any) -> Row:
    """ESS is the minimum over parameters. Sweeps and CPU seconds include warm-up, not compiling."""
    from jscr.mcmc.diagnostics import convergence, diagnose
    from jscr.mcmc.sampling import sample

    began = time.perf_counter()
    run = sample(_with_sampler(problem, settings), build_sampler)
    seconds, ess = time.perf_counter() - began, convergence(run.draws).ess
    row = {
        "algorithm": run.algorithm,
        "precision": run.precision,
        "ending": run.ending,
        "ess": ess,
        "seconds": seconds,
        "sweeps_per_ess": run.sweeps / ess,
        "ess_per_cpu_second": ess / run.seconds["sampling_cpu"],
        "peak_gb": peak_gb(),
    }
    for name, figures in diagnose({n: run.draws[n] for n in ("N", "sigma", "lam0")}).items():
        values = run.draws[name]
        row |= {name: values.mean(), f"{name}_sd": values.std(), f"{name}_mcse": figures.mcse}
    return row


def _with_sampler(problem: Problem, settings: dict[str, Any]) -> Problem:
    changes = {f"sampler.{key}": value for key, value in settings.items()}
    return replace(problem, config=problem.config.with_settings(changes))


def peak_gb() -> float:
    """This process's peak host memory. macOS reports bytes, and Linux kilobytes."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e9
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9
