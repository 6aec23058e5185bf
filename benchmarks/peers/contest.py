"""Every program on the same surveys: first whether they agree, and then how fast they are."""

import math
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import jscr
from benchmarks.measures import Row, apart, simulated
from benchmarks.peers import jags, stock_numpyro, textbook
from benchmarks.peers.course import Course, Lap
from benchmarks.starting import time_command
from benchmarks.surveys import contest_survey
from jscr.mcmc.diagnostics import convergence, diagnose
from jscr.mcmc.efficiency import ranks
from jscr.mcmc.sampling import sample
from jscr.surveys import build_sampler, load_problem

Draws = dict[str, np.ndarray]

PEERS: dict[str, Callable[[Course, int, float], Lap]] = {
    "textbook C": textbook.lap,
    "JAGS": jags.lap,
    "NumPyro": stock_numpyro.lap,
}
_CHAINS, _TARGET_ESS, _OUR_ESS = 2, 400, 2_000
_MEASURABLE_ESS = 50
_MAX_ERRORS = 4


def peers(device: str, seconds: float) -> Iterator[Row]:
    """Two sizes of survey: on the smaller, even the slow peers give enough draws to compare."""
    for side in (4, 10):
        for model in ("counts", "resight", "pixels"):
            config = contest_survey(model, side).with_settings({"sampler.device": device})
            course = Course.of(apart(simulated, config)[0])
            survey = {"model": model, "traps": side**2, "M": course.M}
            ours, row = apart(_run_jscr, config, course.parameters)
            yield survey | {"program": "jscr"} | row
            for name, lap in PEERS.items():
                laps = _run_chains(lap, course, seconds)
                yield survey | {"program": name} | judged(laps, ours, name)


def _run_jscr(config: jscr.Config, parameters: tuple[str, ...]) -> tuple[Draws, Row]:
    with tempfile.TemporaryDirectory() as name:
        jscr.simulate(config).save(name)
        path = Path(name, "config.toml")
        cold = time_command(path, Path(name), {"min_ess": _TARGET_ESS})
        run = sample(load_problem(path, {"sampler.min_ess": _OUR_ESS}), build_sampler)
    named = {**run.draws, "beta": run.draws.get("beta_density[cover]")}
    draws = {name: np.asarray(named[name], float) for name in parameters}
    ess = convergence(draws).ess
    return draws, {
        "ess": ess,
        "ess_per_cpu_second": ess / run.seconds["sampling_cpu"],
        "seconds_to_400": cold.seconds,
        "peak_gb": cold.peak_gb,
    }


def _run_chains(lap: Callable, course: Course, seconds: float) -> list[Lap]:
    with ThreadPoolExecutor(_CHAINS) as threads:
        return list(threads.map(lambda n: apart(lap, course, n + 1, seconds), range(_CHAINS)))


def judged(laps: list[Lap], ours: Draws, name: str) -> Row:
    """Compare a peer's chains with jscr's draws. A target that was not reached gives a bound."""
    length = min(len(lap.draws["N"]) for lap in laps)
    draws = {key: np.stack([lap.draws[key][:length] for lap in laps]) for key in ours}
    ess = convergence(draws).ess if length else 0.0
    # Chains are cut to the shortest one's length, and the time for the rest is not counted.
    cpu = sum(lap.cpu_seconds * _time_fraction(lap, length) for lap in laps)
    row: Row = {"ess": ess, "peak_gb": sum(lap.peak_gb for lap in laps)}
    if ess < _MEASURABLE_ESS:
        row["ess_per_cpu_second_below"] = _MEASURABLE_ESS / cpu
    else:
        row |= {"errors_apart": errors_apart(draws, ours), "ess_per_cpu_second": ess / cpu}
        if row["errors_apart"] > _MAX_ERRORS:
            raise SystemExit(f"{name} and jscr disagree, by {row['errors_apart']:.1f} errors.")
    # A run that stops sooner is allowed a shorter warm-up too.
    needed = _draws_needed(draws) / length if ess >= _TARGET_ESS else 1.0
    taken = max(
        lap.setup_seconds + lap.seconds * _time_fraction(lap, length) * needed for lap in laps
    )
    return row | {"seconds_to_400" if ess >= _TARGET_ESS else "seconds_to_400_above": taken}


def errors_apart(first: Draws, second: Draws) -> float:
    """The greatest difference between two mean ranks, in Monte Carlo errors.

    lam0 has a long tail, which a slow chain seldom visits. It then understates its mean's error.
    """

    def apart_in(key: str) -> float:
        parts = np.split(ranks(np.append(first[key], second[key])), [first[key].size])
        one, other = parts[0].reshape(first[key].shape), parts[1].reshape(second[key].shape)
        errors = (diagnose({key: draws})[key].mcse for draws in (one, other))
        return abs(one.mean() - other.mean()) / math.hypot(*errors)

    return max(map(apart_in, first))


def _time_fraction(lap: Lap, draws: int) -> float:
    """The fraction of the chain's time that this many draws and their warm-up took."""
    kept = len(lap.draws["N"])
    return lap.warm_up + (1 - lap.warm_up) * draws / kept if kept else 1.0


def _draws_needed(draws: Draws) -> int:
    length = draws["N"].shape[1]
    for size in np.geomspace(_TARGET_ESS / _CHAINS, length, 80).astype(int):
        if convergence({key: x[:, :size] for key, x in draws.items()}).ess >= _TARGET_ESS:
            return int(size)
    return length
