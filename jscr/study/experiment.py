"""The settings of a study, each made ready to run, and a replicate's rows of replicates.csv."""

import itertools
import json
import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from jscr.components.parameters import base_name, split_name
from jscr.config import Config
from jscr.config.sections import Study
from jscr.faults import Faults, InputError, listing
from jscr.mcmc.devices import Placement, computing_on, place
from jscr.mcmc.diagnostics import MAX_R_HAT, is_constant
from jscr.mcmc.draws import DrawNamer, by_session
from jscr.mcmc.launch_model import accelerator_pays
from jscr.mcmc.run import Sample
from jscr.mcmc.sampler import Draw
from jscr.mcmc.traced_fit import Schedule, TracedFit
from jscr.problem.problem import Plan, Problem
from jscr.results.summary import mode
from jscr.results.warnings import cuts_short
from jscr.simulation.setting import (
    Replicate,
    Setting,
    Simulation,
    Simulator,
    named_truth,
)
from jscr.study.verdicts import NOT_JUDGED, judged
from jscr.surveys import kind_of

_FIT = "fit."
_FITTED_SECTIONS = ("space", "model", "marking", "priors", "sampler")
_VARIED_SECTIONS = ("design", "truth", "data", *_FITTED_SECTIONS)
_MAX_SETTINGS = 10_000
_OF_THE_SLOTS = ("psi", "psi_marked", "D_expected")
_MIN_ESS_OF_A_FIXED_RUN = 100


@dataclass(frozen=True)
class Combination:
    labels: dict[str, Any]  # each varied key's value, as the tables show it
    config: Config  # what is simulated
    fit: dict[str, Any]  # the settings that make the fitted model of that


def combinations(config: Config) -> list[Combination]:
    study, faults, found = config.study or Study(), Faults(), []
    with config.locating():
        _check(study, faults)
        faults.raise_any()
    for values in itertools.product(*study.vary.values()):
        chosen = dict(zip(study.vary, values, strict=True))
        true = {name: value for name, value in chosen.items() if not name.startswith(_FIT)}
        fit = {name.removeprefix(_FIT): chosen[name] for name in chosen if name not in true}
        labels = {name: _label(value) for name, value in chosen.items()}
        with faults.gather():
            found.append(Combination(labels, config.with_settings(true), study.fit | fit))
    faults.raise_any()
    return found


def described(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in labels.items())


def _label(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else json.dumps(value, default=str)


def _check(study: Study, faults: Faults) -> None:
    for name, values in study.vary.items():
        sections = _FITTED_SECTIONS if name.startswith(_FIT) else _VARIED_SECTIONS
        _check_key(name.removeprefix(_FIT), sections, "[study] vary", faults)
        if not values or len(set(map(_label, values))) < len(values):
            problem = f"{name} has the values {values}."
            faults.add("[study] vary", problem, "Give one or more, all different.")
    for name in study.fit:
        _check_key(name, _FITTED_SECTIONS, "[study] fit", faults)
    if (count := math.prod(map(len, study.vary.values()))) > _MAX_SETTINGS:
        problem = f"It crosses to {count:,} settings, and the limit is {_MAX_SETTINGS:,}."
        faults.add("[study] vary", problem, "List fewer values.")


def _check_key(name: str, sections: tuple[str, ...], source: str, faults: Faults) -> None:
    section, _, key = name.partition(".")
    if section not in sections or not key:
        remedy = f"Write section.key, where the section is one of {listing(sections)}."
        faults.add(source, f"{name} cannot be changed here.", remedy)


@dataclass(frozen=True, eq=False)
class Experiment:
    """One setting of a study, made ready to run in this process or in another."""

    labels: dict[str, Any]
    setting: Setting
    problem: Problem  # as fitted, with no records
    plan: Plan
    simulator: Simulator

    @classmethod
    def of(cls, combination: Combination) -> "Experiment":
        simulator = kind_of(combination.config).simulator()
        setting = simulator.read_setting(combination.config)
        problem = simulator.fitted_problem(combination.config, setting, combination.fit)
        return cls(combination.labels, setting, problem, _plan(problem), simulator)

    def begun_with(self, algorithm: str) -> "Experiment":
        """A study goes on with the sampler that it has recorded, whatever `auto` now chooses."""
        if algorithm == self.plan.algorithm:
            return self
        config = self.problem.config.with_keys({"sampler": {"algorithm": algorithm}})
        return replace(self, plan=_plan(replace(self.problem, config=config)))

    @property
    def study(self) -> Study:
        return self.problem.config.study or Study()

    @property
    def vectorizes(self) -> bool:
        return _placement(self.problem).vectorize

    @property
    def devices(self) -> tuple[Any, ...]:
        """Those of the machine that this runs on."""
        return tuple(jax.local_devices(backend=_placement(self.problem).platform))

    def computing(self) -> AbstractContextManager:
        """The context in which its replicate is built, compiled and run."""
        return computing_on(self.devices[0], self.plan.precision)

    def replicate(self, batched: bool) -> Replicate:
        return self.simulator.replicate(self.setting, self.problem, self.plan, batched)


def _plan(problem: Problem) -> Plan:
    """The replicates give an accelerator its parallel work, so the sampler is a CPU's.

    But the loops of `local` differ in length from fit to fit, so there `tiled` takes its place.
    """
    device = problem.config.sampler.device
    plan = Plan.of(problem, "tpu" if device == "tpu" else "cpu")
    if plan.algorithm == "local" and (device == "gpu" or _placement(problem).vectorize):
        return Plan.of(problem, "gpu")
    return plan


def _placement(problem: Problem) -> Placement:
    settings, study = problem.config.sampler, problem.config.study or Study()
    wanted = settings.vectorize if study.vectorize is None else study.vectorize
    pays = wanted is not False and accelerator_pays(problem, study.replicates)
    with problem.config.locating():
        found = place(settings.model_copy(update={"vectorize": wanted or None}), pays)
    return replace(found, vectorize=found.vectorize and wanted is not False)


def replicate_rows(
    experiment: Experiment,
    replicate: Replicate,
    number: int,
    simulation: Simulation,
    fitted: TracedFit,
) -> pd.DataFrame:
    problem, schedule = experiment.problem, replicate.schedule
    draws = DrawNamer(problem, replicate.sampler.model, schedule.chains, 2 + number)(fitted.draws)
    truth, ess = _true_values(experiment, simulation), float(fitted.ess)
    generator = np.random.default_rng([problem.config.sampler.seed, number])
    rows = []
    for name, values in draws.items():
        true = truth.get(name, truth.get(split_name(name)[0], math.nan))
        rank = _rank(true, values, ess, generator)
        rows.append({"parameter": name, "truth": true, **_estimates(values, ess), "rank": rank})
    enough = ess >= (schedule.min_ess or _MIN_ESS_OF_A_FIXED_RUN)
    return pd.DataFrame(rows).assign(
        replicate=number + 1,
        records=int(simulation.records),
        ess=ess,
        r_hat=float(fitted.r_hat),
        sweeps=int(fitted.sweeps) * schedule.chains,
        not_converged=not (enough and fitted.r_hat <= MAX_R_HAT and fitted.settled),
        pressed_on_M=any(map(_pressed, problem.parts, by_session(problem, fitted.draws))),
        no_detections=not simulation.records,
        too_extreme=not simulation.valid,
        **_verdict(experiment, schedule, number, draws, fitted),
    )


def _verdict(
    experiment: Experiment,
    schedule: Schedule,
    number: int,
    draws: dict[str, np.ndarray],
    fitted: TracedFit,
) -> dict[str, Any]:
    """The compiled fit keeps no records, so its survey is simulated again from the same key."""
    if not experiment.study.verdicts:
        return {}
    setting, problem = experiment.setting, experiment.problem
    try:
        with experiment.computing():
            problem = experiment.simulator.with_records(setting, problem, number)
    except InputError:  # as a fit of this survey would be refused
        return NOT_JUDGED
    deviates = {x.name: fitted.draws.theta[x.name] for x in problem.deviates}
    return judged(Sample(problem, draws, deviates=deviates), schedule, fitted)


def _true_values(experiment: Experiment, simulation: Simulation) -> dict[str, float]:
    fitted, stacks = experiment.problem, simulation.sessions
    each = [stacks[at] for at in range(stacks.sessions)] if stacks else [simulation]
    return fitted.joined(list(map(_truth, fitted.parts, experiment.setting.parts, each)))


def _truth(fitted: Problem, true: Setting, simulation: Simulation) -> dict[str, float]:
    assert simulation.truth is not None
    assert simulation.within is not None
    values, size = named_truth(true, simulation.truth), int(simulation.within)
    slots = (fitted.marks, fitted.M, fitted.config.model.max_marked or 0)
    same_slots = slots == (true.sizes.marks, true.sizes.M, true.sizes.max_marked)
    same_marking = true.sizes.by_place == fitted.marked_by_place
    if not (same_slots and same_marking and true.has_space_of(fitted)):
        values = {name: value for name, value in values.items() if name not in _OF_THE_SLOTS}
    if fitted.config.model.detection != true.problem.config.model.detection:  # another scale
        values = {name: value for name, value in values.items() if base_name(name) != "sigma"}
    if fitted.space:
        values["D"] = size / fitted.area
    for at, name in enumerate(fitted.occasion_sizes):
        values[name] = math.nan if simulation.available is None else int(simulation.available[at])
    return values | {"N": size}


def _estimates(values: np.ndarray, ess: float) -> dict[str, float]:
    low, median, high = np.quantile(values, [0.025, 0.5, 0.975])
    return {
        "mean": float(values.flat[0] if is_constant(values) else values.mean()),
        "sd": 0.0 if is_constant(values) else float(values.std(ddof=1)),
        "median": median,
        "mode": mode(values, max(ess, 1)),
        "q2.5": low,
        "q97.5": high,
    }


def _rank(truth: float, values: np.ndarray, ess: float, generator: np.random.Generator) -> float:
    """Among nearly independent draws, with ties broken at random: uniform if the fit is right."""
    if math.isnan(truth) or is_constant(values):
        return math.nan
    kept = values.ravel()[:: math.ceil(values.size / max(ess, 8))]
    below, tied = (kept < truth).sum(), (kept == truth).sum()
    return float((below + generator.random() * (tied + 1)) / (len(kept) + 1))


def _pressed(problem: Problem, draws: Draw) -> bool:
    if problem.marks == "unknown" and cuts_short(problem.marked_slots, draws.marked):
        return True
    if problem.fills_slots:
        return False
    if problem.shares_slots:
        return cuts_short(problem.M, draws.marked + draws.unmarked)
    if problem.marks == "all":
        return cuts_short(problem.M, draws.marked)
    return cuts_short(problem.M - problem.marked_slots, draws.unmarked)
