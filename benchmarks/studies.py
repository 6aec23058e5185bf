"""The time and memory of a study's replicates, threaded and vmapped, against single fits."""

import time
from collections.abc import Iterator
from typing import Any

import jscr
from benchmarks.measures import Row, apart, peak_gb
from jscr.surveys import build_sampler


def small_design(device: str) -> jscr.Config:
    return jscr.Config(
        design={"grid": {"nx": 5, "ny": 5, "spacing": 1}, "occasions": 3},
        space={"buffer": 1.5},
        truth={"N": 20, "sigma": 0.6, "lam0": 0.5},
        model={"M": 80},
        priors={"sigma": "Gamma(16, 25)", "lam0": "Gamma(6, 12)"},
        sampler={"seed": 1, "min_ess": 200, "device": device},
    )


def studies(device: str) -> Iterator[Row]:
    """CPU seconds per replicate exclude compiling. Means are over the first 200 replicates."""
    config = small_design(device)
    yield apart(time_single_fits, config, 20)
    for replicates, vectorize in ((200, False), (2000, False), (1000, True)):
        if vectorize or device == "cpu":
            yield apart(time_study, config, replicates, vectorize)


def time_single_fits(config: jscr.Config, fits: int) -> Row:
    from jscr.mcmc.sampling import sample
    from jscr.simulation.simulated import simulated_problem

    problems = (
        simulated_problem(jscr.simulate(config, settings={"sampler.seed": n})) for n in range(fits)
    )
    seconds = sum(sample(problem, build_sampler).seconds["sampling_cpu"] for problem in problems)
    return {"path": "single fits", "replicates": fits, "cpu_seconds_each": seconds / fits}


def time_study(config: jscr.Config, replicates: int, vectorize: bool) -> Row:
    from jscr.study import programs

    reports: list[tuple[int, float]] = []
    settings: dict[str, Any] = {"study.replicates": replicates, "study.vectorize": vectorize}
    began = time.perf_counter()
    result = jscr.study(
        config, settings=settings, progress=lambda n, _: reports.append((n, time.process_time()))
    )
    # By its second report, each core has finished the batch that waited for the compiler.
    (first, then), (last, now) = reports[2], reports[-1]
    rows = result.replicates().query("parameter == 'N' and replicate <= 200")
    return {
        "path": "vmap" if vectorize else "one per core",
        "replicates": replicates,
        "cpu_seconds_each": (now - then) / (last - first),
        "seconds": time.perf_counter() - began,
        "peak_gb": peak_gb(),
        "compilations": programs._compiled.cache_info().misses,
        "N": rows["mean"].mean(),
        "N_mcse": ((rows["sd"] ** 2 / rows["ess"]).sum() ** 0.5) / len(rows),
    }
