"""The simulator of surveys whose data have the same shape in every replicate."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, random

from jscr.components.habitat import Centers, Habitat
from jscr.components.layout import Theta
from jscr.components.pytrees import on_device, pytree
from jscr.config import Config
from jscr.config.sections import Truth
from jscr.data import Survey
from jscr.faults import Faults, InputError
from jscr.mcmc.compilation import jit_quickly
from jscr.mcmc.sampler import Sampler, SamplerBuilder
from jscr.problem.problem import Plan, Problem
from jscr.simulation.design import check_design
from jscr.simulation.setting import (
    Replicate,
    Setting,
    Simulation,
    Simulator,
    build_truth_source,
    count_within,
    named_truth,
    require_valid,
)
from jscr.simulation.truth import (
    Sizes,
    TrueValues,
    TruthSource,
    check_ranges,
    draw_truth,
    read_sizes,
    read_theta,
)


class SimulatedData(NamedTuple):
    """A simulated survey, in shapes that depend on the design alone."""

    data: Array  # as the model's `with_data` takes them
    records: Array  # their number
    locations: Centers  # of the animals' centres
    valid: Array  # False if the density is so peaked that not all centres could be drawn
    available: Array | None = None  # the animals, on each occasion


class FixedShapeModel(Protocol):
    """A pytree, whose data can be swapped within compiled code."""

    @property
    def habitat(self) -> Habitat: ...

    def simulate(self, key: Array, theta: Theta, size: Array) -> SimulatedData: ...

    def with_data(self, data: Array) -> Self: ...


@pytree
class FixedShapeReplicate(Replicate):
    model: FixedShapeModel  # the true one

    def observe(self, number: Array) -> tuple[Simulation, Sampler]:
        truth, survey = simulate_data(self.model, self.source, self.key(number))
        model = self.sampler.model.with_data(survey.data)
        within, available = truth.size, survey.available
        if not self.same_space:
            within, available = count_within(model.habitat, survey.locations, truth.size), None
        fits = jnp.array(True)  # the shapes are fixed, so there is always room
        simulation = Simulation(truth, within, survey.records, survey.valid, fits, available)
        return simulation, self.sampler.with_model(model)


class FixedShapeSimulator(Simulator):
    """For surveys with no marked animals. A subclass supplies the problem and the model."""

    # The beginnings of the keys that are a part of the survey, which a study cannot refit.
    survey_keys: tuple[str, ...] = ("model.observation", "space.segments", "space.distances")
    build_model: Callable[[Any], FixedShapeModel]
    build_sampler: SamplerBuilder

    @abstractmethod
    def blank_problem(self, config: Config) -> Problem:
        """Of the design, with no records. Its M is a stand-in."""

    @abstractmethod
    def bounded(self, problem: Any, sizes: Sizes) -> tuple[Problem, Sizes]:
        """The problem and the numbers of animals, with the M that they share."""

    @abstractmethod
    def refitted(self, fit: Config, true: Any) -> Problem:
        """The problem that `fit` describes, on the true problem's design."""

    @abstractmethod
    def recorded(self, problem: Any, data: np.ndarray, centers: np.ndarray) -> Survey:
        """The survey with these data."""

    def read_setting(self, config: Config) -> Setting:
        truth, faults, problem = config.truth or Truth(), Faults(), None
        check_design(config, "none", faults)
        check_ranges(truth, faults)
        if config.design and config.design.sessions is not None:
            fault = "Only surveys by traps can have several."
            faults.add("[design] sessions", fault, "Simulate each session on its own.")
        with faults.gather():
            problem = self.blank_problem(config)
        sizes = read_sizes(config, "none", problem, faults)
        theta = read_theta(truth, problem, faults) if problem else {}
        if problem and problem.space is None and "D" in truth.values:
            faults.add("[truth] D", "Segments have no area, and so no density.", "Give N.")
        if problem and not problem.is_augmented and not sizes.N:
            faults.found = [fault for fault in faults.found if fault.source != "[model] M"]
            faults.add("[truth]", "The number of points has no prior.", "Give N or D, above 0.")
        if faults or problem is None:
            raise InputError(dict.fromkeys(config.locate(faults.found)))
        if problem.D0:  # whose default prior follows M
            problem = self.blank_problem(config.with_keys({"model": {"M": sizes.M}}))
        return Setting(*self.bounded(problem, sizes), sizes.with_true_values(theta))

    def simulate(
        self, setting: Setting, key: Array
    ) -> tuple[dict[str, float], Survey, pd.DataFrame]:
        problem, model = setting.problem, on_device(self.build_model(setting.problem))
        simulate, source = jit_quickly(simulate_data), build_truth_source(setting)
        truth, found = jax.device_get(simulate(model, source, key))
        require_valid(found.valid)
        xy = np.asarray(found.locations, float)[: int(truth.size)] + problem.origin
        xy = xy[np.lexsort(xy.T[::-1])]  # as a table of points is read
        named = named_truth(setting, truth)
        named |= {name: int(found.available[at]) for at, name in enumerate(problem.occasion_sizes)}
        return named, self.recorded(problem, found.data, xy), pd.DataFrame(xy, columns=["x", "y"])

    def fitted_problem(
        self, config: Config, setting: Setting, changes: Mapping[str, Any]
    ) -> Problem:
        faults, most = Faults(), setting.sizes.most_animals
        for name in (name for name in changes if name.startswith(self.survey_keys)):
            faults.add("[study] fit", f"{name} is a part of the survey.", "Fit it as simulated.")
        fit = config.with_settings({**changes, "output.regions": None})
        if (fit.model.M or setting.problem.M) < most:
            problem = f"M cannot hold the {most:,} animals that may be counted."
            faults.add("[study] fit", problem, "Raise it.")
        with config.locating():
            faults.raise_any()
            return self.refitted(fit, setting.problem)

    def replicate(self, setting: Setting, fitted: Problem, plan: Plan, batched: bool) -> Replicate:
        sampler = self.build_sampler(fitted, plan, not batched)[0]
        model = self.build_model(setting.problem)
        return FixedShapeReplicate.of(setting, fitted, sampler, model=model)


def simulate_data(
    model: FixedShapeModel, source: TruthSource, key: Array
) -> tuple[TrueValues, SimulatedData]:
    """Draw the true values that are not given, and then a survey."""
    for_truth, for_survey = random.split(key)
    truth = draw_truth(source, for_truth)
    data = model.simulate(for_survey, truth.theta, truth.size)
    return truth, data._replace(valid=data.valid & truth.valid)
