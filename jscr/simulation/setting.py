"""The interface between simulations and a kind of survey's simulator."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, random

from jscr.components.abundance import PoissonSize
from jscr.components.arrays import Leaf
from jscr.components.density import build_surface
from jscr.components.habitat import Habitat
from jscr.components.layout import Layout
from jscr.components.pytrees import on_device, pytree, static
from jscr.components.stacks import Stacks
from jscr.config import Config
from jscr.config.sections import Study, SurveyDesign
from jscr.faults import refusal
from jscr.mcmc.sampler import Sampler
from jscr.mcmc.traced_fit import Schedule, TracedFit, fit_traced
from jscr.problem.problem import Plan, Problem, SomeProblem, expected_size
from jscr.simulation.truth import Sizes, TrueValues, TruthSource

_STREAM = 0x51A1  # a fit with the same seed must not meet the same random numbers
MAX_RECORDS = 1e5  # of one animal at one trap and occasion; float32 cannot draw many more
_FIT_STREAM = 0xF17


@dataclass(frozen=True)
class Setting(Generic[SomeProblem]):
    """A simulation's config, checked, and with every choice made before anything is drawn."""

    # Of a survey with no records, so `sizes` and not this says how many animals are marked. Its
    # config has the bounds, the space and the priors that a fit will use.
    problem: SomeProblem
    sizes: Sizes
    theta: dict[str, np.ndarray]  # NaN where a value is drawn from its prior
    caveats: tuple[str, ...] = ()  # how its surveys differ from what the config describes
    # Where there are several, each one's own setting. `sizes` are then only the first's, and
    # `theta` has only what they share.
    sessions: tuple["Setting", ...] = ()

    @property
    def parts(self) -> tuple["Setting", ...]:
        """The setting of each of `problem.parts`."""
        return self.sessions or (self,)

    @property
    def design(self) -> SurveyDesign:
        """The config's `[design]`."""
        return self.problem.config.design or SurveyDesign()

    def has_space_of(self, fitted: Problem) -> bool:
        """Whether a fitted model's state space is the true one."""
        own, other = self.problem.space, fitted.space
        return own is None or other is None or bool(other.geometry.equals(own.geometry))


def replicate_key(seed: int | Array, replicate: int | Array = 0) -> Array:
    """The PRNG key of a replicate's survey. `jscr simulate` makes replicate 0."""
    bits = np.uint32(seed) if isinstance(seed, int) else seed.astype(np.uint32)
    return random.fold_in(random.fold_in(random.key(bits), _STREAM), replicate)


def build_truth_source(setting: Setting) -> TruthSource:
    """The setting's true values as a pytree, with the priors of those that are to be drawn."""
    problem, sizes = setting.problem, setting.sizes
    is_drawn = any(np.isnan(values).any() for values in setting.theta.values())
    sampled, density = (*problem.parameters, *problem.deviates), problem.D0 and problem.density
    surface = density and problem.space and build_surface(density, problem.space, problem.origin)
    return TruthSource(
        theta=on_device(setting.theta),
        size=on_device(sizes.N),
        marked=on_device(sizes.m),
        collared=on_device(sizes.collared),
        poisson=on_device(PoissonSize(problem.area, 0.0, sizes.M)) if problem.D0 else None,
        surface=on_device(surface),
        priors=Layout(sampled, problem.classes.factors) if is_drawn else None,
        marks=sizes.marks,
        M=sizes.M,
        max_marked=sizes.max_marked,
        by_place=sizes.by_place,
    )


class Simulation(NamedTuple):
    """What is kept of a replicate's survey."""

    truth: TrueValues | None  # None for several sessions, as is the next
    within: Array | None  # the true number of centres in the fitted state space
    records: Array
    valid: Array
    fits: Array  # whether the lists had room for all of its records
    available: Array | None = None  # the true N[k], where that differs between occasions
    sessions: "Stacks[Simulation] | None" = None


@pytree
class Replicate(ABC):
    """One replicate of a study as a pure function of its number: simulate a survey, and fit it."""

    seed: Leaf  # its 32 bits, as a signed integer
    source: TruthSource
    sampler: Any  # of a survey with no records
    schedule: Schedule = static()
    same_space: bool = static()  # whether the fitted state space is the true one

    @abstractmethod
    def observe(self, number: Array) -> tuple[Simulation, Sampler]:
        """Simulate a survey, and put its records into the sampler."""

    def run(self, number: Array) -> tuple[Simulation, TracedFit]:
        """Simulate the replicate with this number, and fit it. The function can be jitted.

        Args:
            number: A scalar from 0. With the seed, it decides all of the random numbers.

        Returns:
            The truth behind the survey, and the fit's draws and diagnostics.
        """
        simulation, sampler = self.observe(number)
        return simulation, fit_traced(sampler, self.fit_key(number, batched=False), self.schedule)

    def fit_key(self, number: Array, batched: bool) -> Array:
        """The PRNG key of its chains."""
        key = random.fold_in(self.key(number), _FIT_STREAM)
        # Philox is several times quicker on a CPU, but JAX 0.10 cannot shard it.
        return key if batched else random.wrap_key_data(random.key_data(key), impl="philox4x32")

    def key(self, number: Array) -> Array:
        """The PRNG key of the replicate with this number."""
        return replicate_key(self.seed, number)

    @classmethod
    def of(cls, setting: Setting, fitted: Problem, sampler: Sampler, **parts: Any) -> Self:
        """On the default device. `parts` are the fields of the subclass."""
        seed = np.uint32(setting.problem.config.sampler.seed).view(np.int32)
        max_sweeps = (fitted.config.study or Study()).max_sweeps
        schedule = Schedule.of(fitted.config.sampler, sampler, max_sweeps)
        shared = seed, build_truth_source(setting), sampler, schedule, setting.has_space_of(fitted)
        return on_device(cls(*shared, **parts))


class Simulator(ABC):
    """What a kind of survey supplies to `jscr simulate` and to studies."""

    @abstractmethod
    def read_setting(self, config: Config) -> Setting:
        """Check `[design]` and `[truth]`. Raises one InputError with every fault that it finds."""

    @abstractmethod
    def simulate(self, setting: Setting, key: Array) -> tuple[dict[str, float], Any, pd.DataFrame]:
        """The true values by their reported names, the survey, and a row for each animal.

        With several sessions, the survey is a dict of them by their labels.
        """

    @abstractmethod
    def sections(self, problem: Any, survey: Any) -> dict[str, Any]:
        """The sections of a config that hold a simulated survey, `data` among them."""

    @abstractmethod
    def fitted_problem(
        self, config: Config, setting: Setting, changes: Mapping[str, Any]
    ) -> Problem:
        """The model that a study fits, with the `changes` of `[study] fit` and no records."""

    @abstractmethod
    def replicate(self, setting: Setting, fitted: Any, plan: Plan, batched: bool) -> Replicate:
        """What a study compiles. `batched` says that it will run under `vmap`."""

    def with_survey(self, problem: Any, survey: Any) -> Problem:
        """The setting's problem, with a simulated survey in place of its empty one."""
        return replace(problem, survey=survey)

    def with_records(self, setting: Setting, fitted: Any, number: int) -> Problem:
        """A study's fitted problem, with all that the checks need of one replicate's survey."""
        return fitted


def named_truth(setting: Setting, truth: TrueValues) -> dict[str, float]:
    """By the names that a fit reports. A value that was given is exact, not as float32 holds it."""
    problem, names = setting.problem, setting.problem.reported_names
    parameters: dict[str, float] = {}
    for key in filter(names.__contains__, setting.theta):
        given = setting.theta[key]
        values = np.where(np.isnan(given), np.asarray(truth.theta[key], float), given)
        parameters.update(zip(names[key], values.tolist(), strict=True))
    found: dict[str, float] = {"N": int(truth.size)}
    if problem.space:
        found["D"] = found["N"] / problem.area
        if truth.log_mean is not None:
            found["D_expected"] = float(np.exp(truth.log_mean)) / problem.area
        elif (expected := _expected_size(setting, parameters)) is not None:
            found["D_expected"] = expected / problem.area
    if problem.marks in ("known", "unknown"):
        found["m"] = int(truth.marked)
    return found | parameters


def _expected_size(setting: Setting, parameters: dict[str, float]) -> float | None:
    """None where a number of animals was given, so that its psi has no true value."""
    sizes = setting.sizes
    if sizes.by_place and "psi" in parameters:
        return sizes.M * parameters["psi"]
    if "psi" not in parameters or (sizes.marks == "unknown" and "psi_marked" not in parameters):
        return None
    apart = sizes.max_marked if sizes.marks == "unknown" else sizes.m or 0
    chances = parameters["psi"], parameters.get("psi_marked", 1.0)
    return float(expected_size(sizes.M, apart, min(sizes.collared, apart), *chances))


def require_valid(valid: Any) -> None:
    """Refuse true values that the simulator could not draw from."""
    if not valid:
        problem = (
            "The true values are too extreme to draw from: the density is all but a point, an "
            f"animal leaves over {MAX_RECORDS:,.0f} records at a trap on one occasion, a shape "
            "near 2 has put a fix too far away to compute with, or a Poisson N will not keep "
            "between the marked animals and M."
        )
        raise refusal("[truth]", problem, "Use smaller rates and coefficients, or narrower priors.")


def count_within(habitat: Habitat, centers: Array, size: Array) -> Array:
    """How many of the first `size` centres lie in a state space."""
    real = jnp.arange(len(centers)) < size
    return (real & habitat.contains(centers)).sum(dtype=jnp.int32)
