"""One replicate's rows of replicates.csv: each estimate beside its true value."""

import math

import numpy as np
import pandas as pd

from jscr.inference.diagnostics import MAX_R_HAT, is_constant
from jscr.inference.reported import Reporter
from jscr.inference.traced_fit import Fitted
from jscr.results.mode import mode
from jscr.results.names import split_name
from jscr.results.warnings.bounds import cuts_short
from jscr.study.experiment import Experiment
from jscr.study.plain_trial import PlainTrial
from jscr.study.recording import named_truth, sizes_by_occasion
from jscr.study.trial import Simulation, Trial

_OF_THE_SLOTS = ("psi", "psi_marked", "D_expected")
_MIN_ESS_OF_A_FIXED_RUN = 100


def replicate_rows(
    experiment: Experiment,
    trial: Trial | PlainTrial,
    number: int,
    simulation: Simulation,
    fitted: Fitted,
) -> pd.DataFrame:
    problem, schedule = experiment.problem, trial.schedule
    draws = Reporter(problem, trial.sampler.model, schedule.chains, 2 + number)(fitted.draws)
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
        too_extreme=not simulation.sound,
    )


def _truth(experiment: Experiment, simulation: Simulation) -> dict[str, float]:
    fitted, true = experiment.problem, experiment.setting
    values, size = named_truth(true, simulation.truth), int(simulation.within)
    slots = (fitted.marks, fitted.M, fitted.config.model.max_marked or 0)
    if (
        slots != (true.sizes.marks, true.sizes.M, true.sizes.max_marked)
        or not experiment.same_space
        or true.sizes.by_place != (fitted.marking is not None)
    ):
        values = {name: value for name, value in values.items() if name not in _OF_THE_SLOTS}
    if fitted.space:
        values["D"] = size / (fitted.space.area / fitted.area_unit)
    available = (
        [math.nan] * len(fitted.survey.occasions)
        if simulation.available is None
        else simulation.available
    )
    return values | {"N": size} | sizes_by_occasion(fitted, available)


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


def _pressed(experiment: Experiment, fitted: Fitted) -> bool:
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
