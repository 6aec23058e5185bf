"""`jscr selftest`: each sampler, on the user's own device, against an exactly known posterior."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jscr.config import Config
from jscr.faults import InputError, refusal
from jscr.mcmc.compilation import bounded_programs, compilation_cache
from jscr.mcmc.devices import Placement, place
from jscr.mcmc.diagnostics import convergence, diagnose
from jscr.mcmc.sampling import sample
from jscr.selftest import surveys
from jscr.selftest.surveys import Known, Moments
from jscr.surveys import build_problem, build_sampler

# In Monte Carlo standard errors. Were those normal, one of the 36 figures would exceed this
# by chance in about one run of four thousand.
TOLERANCE = 4.5
MIN_ESS = 1_000  # a chain that is stuck has errors too wide to disagree with anything
_DRAWS, _WARM_UP = 40_000, 400  # of all the chains together, and of each
_FEWER_DRAWS = 8_000  # for samplers whose draws are dear, and nearly independent


class Case(NamedTuple):
    survey: Callable[[], Known]
    settings: dict[str, Any]
    draws: int = _DRAWS


CASES = {
    "marginal": Case(surveys.unmarked_counts, {"algorithm": "marginal"}),
    "local": Case(surveys.unmarked_counts, {"algorithm": "local"}, _FEWER_DRAWS),
    "tiled": Case(surveys.unmarked_counts, {"algorithm": "tiled"}),
    "latent, NUTS": Case(surveys.unmarked_counts, {"algorithm": "latent", "continuous": "nuts"}),
    "integrated": Case(surveys.identified_animals, {"algorithm": "integrated"}, _FEWER_DRAWS),
    "paths": Case(surveys.removal_counts, {}),
    "points": Case(surveys.observed_points, {}),
}


class Outcome(NamedTuple):
    sampler: str
    errors: dict[str, float]  # of each posterior mean and variance, in Monte Carlo standard errors
    ess: float  # the least
    compile_seconds: float
    sweeps_per_second: float  # of all the chains together

    @property
    def fault(self) -> str | None:
        """None where it agrees."""
        worst = max(self.errors, key=self.errors.__getitem__)
        if self.errors[worst] >= TOLERANCE:
            return f"the {worst} is wrong"
        return None if self.ess >= MIN_ESS else "its chains hardly move"


class Crash(NamedTuple):
    sampler: str
    fault: str


def placement_on(device: str, vectorize: bool) -> Placement:
    """`auto` takes an accelerator if there is one, however small the surveys are."""
    try:
        return place(Config(sampler={"device": device, "vectorize": vectorize or None}).sampler)
    except InputError as error:
        raise refusal("--device", error.faults[0].problem, error.faults[0].remedy) from None


def run_cases(placement: Placement) -> Iterator[Outcome | Crash]:
    for name, case in CASES.items():
        outcome: Outcome | Crash
        try:
            with bounded_programs(), compilation_cache():
                outcome = _run(name, case, placement)
        except Exception as error:  # on untried hardware, that is a finding like any other
            outcome = Crash(name, f"{type(error).__name__}: {error}")
        yield outcome


def _run(name: str, case: Case, placement: Placement) -> Outcome:
    known, length = case.survey(), {"warmup": _WARM_UP, "draws": case.draws // placement.chains}
    problem = build_problem(Config(**known.sections, sampler=case.settings | length))
    run = sample(problem, build_sampler, placement=placement)
    if run.ending == "interrupted":
        raise KeyboardInterrupt
    draws, seconds = {quantity: run.draws[quantity] for quantity in known.exact}, run.seconds
    errors: dict[str, float] = {}
    for quantity, exact in known.exact.items():
        errors |= {f"{x} of {quantity}": error for x, error in _errors(draws[quantity], exact)}
    pace = run.sweeps / (seconds["warmup"] + seconds["sampling"])
    return Outcome(name, errors, convergence(draws).ess, seconds["compile"], pace)


def _errors(draws: np.ndarray, exact: Moments) -> Iterator[tuple[str, float]]:
    """They are infinite where the draws are constant, or are not numbers."""
    series = {"mean": draws - exact.mean, "variance": (draws - exact.mean) ** 2 - exact.variance}
    for moment, figures in diagnose(series).items():
        error = abs(float(series[moment].mean())) / figures.mcse if figures.mcse > 0 else np.inf
        yield moment, error
