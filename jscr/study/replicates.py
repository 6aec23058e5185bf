"""One replicate's rows of replicates.csv: each estimate beside its true value."""

import math

import numpy as np
import pandas as pd

from jscr.components.parameters import base_name, split_name
from jscr.mcmc.diagnostics import MAX_R_HAT, is_constant
from jscr.mcmc.draws import DrawNamer
from jscr.mcmc.traced_fit import TracedFit
from jscr.results.summary import mode
from jscr.results.warnings import cuts_short
from jscr.simulation.setting import Replicate, Simulation, named_truth
from jscr.study.experiment import Experiment

_OF_THE_SLOTS = ("psi", "psi_marked", "D_expected")
_MIN_ESS_OF_A_FIXED_RUN = 100


def replicate_rows(
    experiment: Experiment,
    replicate: Replicate,
    number: int,
    simulation: Simulation,
    fitted: TracedFit,
) -> pd.DataFrame:
    problem, schedule = experiment.problem, replicate.schedule
    draws = DrawNamer(problem, replicate.sampler.model, schedule.chains, 2 + number)(fitted.draws)
    truth, ess = _truth(experiment, simulation), float(fitted.ess)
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
        pressed_on_M=_pressed(experiment, fitted),
        no_detections=not simulation.records,
        too_extreme=not simulation.valid,
    )


def _truth(experiment: Experiment, simulation: Simulation) -> dict[str, float]:
    fitted, true = experiment.problem, experiment.setting
    values, size = named_truth(true, simulation.truth), int(simulation.within)
    slots = (fitted.marks, fitted.M, fitted.config.model.max_marked or 0)
    if (
        slots != (true.sizes.marks, true.sizes.M, true.sizes.max_marked)
        or not true.has_space_of(fitted)
        or true.sizes.by_place != fitted.marked_by_place
    ):
        values = {name: value for name, value in values.items() if name not in _OF_THE_SLOTS}
    if fitted.config.model.detection != true.problem.config.model.detection:  # another scale
        values = {name: value for name, value in values.items() if base_name(name) != "sigma"}
    if fitted.space:
        values["D"] = size / (fitted.space.area / fitted.area_unit)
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


def _pressed(experiment: Experiment, fitted: TracedFit) -> bool:
    problem, draws = experiment.problem, fitted.draws
    if problem.marks == "unknown" and cuts_short(problem.marked_slots, draws.marked):
        return True
    if problem.psi.priors[0].fixed == 1:
        return False
    if problem.shares_slots:
        return cuts_short(problem.M, draws.marked + draws.unmarked)
    if problem.marks == "all":
        return cuts_short(problem.M, draws.marked)
    return cuts_short(problem.M - problem.marked_slots, draws.unmarked)
