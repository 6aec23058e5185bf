"""M, the bound on N: checking one that is given, and choosing one that is not."""

import math
from dataclasses import replace

import numpy as np

from jscr.config import Config
from jscr.data import Places, Survey
from jscr.faults import Faults
from jscr.problem.choices import Choices, rounded
from jscr.problem.marks import Marks
from jscr.problem.observation import total_records
from jscr.problem.problem import Parameter
from jscr.problem.scales import Scales, informed_quantile, within_bounds
from jscr.problem.undetected import is_detected

_MARGIN = 4
_MIN, _MAX = 200, 5_000_000
_LOW_QUANTILE = 0.1


def reserved_slots(config: Config, survey: Survey, marks: Marks) -> int:
    """The slots that no unmarked or undetected animal can have."""
    return (config.model.max_marked or 0) if marks == "unknown" else _in_slots(survey, marks)


def _in_slots(survey: Survey, marks: Marks) -> int:
    return int(is_detected(survey).sum()) if marks == "all" else len(survey.individuals)


def check_slots(
    config: Config, survey: Survey, marks: Marks, trials: np.ndarray, places: Places, faults: Faults
) -> None:
    """`trials` is true of the traps whose observation is bernoulli."""
    model, animals = config.model, _in_slots(survey, marks)
    reserved = reserved_slots(config, survey, marks)
    if animals > reserved:
        problem = f"It is {reserved:,}, and the data have {animals:,} marked animals."
        faults.add("[model] max_marked", problem, f"Raise it to {animals:,} at least.")
    if model.M is None:
        return
    free = model.M - (reserved if config.way_of_marking == "random" else animals)
    if marks == "all" and free < 0:
        problem = f"It is {model.M:,}, and the data have {animals:,} animals."
        faults.add("[model] M", problem, "Raise it well above that, or leave it out.")
    elif marks != "all" and free < 1:
        problem = f"It is {model.M:,}, and {model.M - free:,} slots are for marked animals."
        remedy = "M bounds the marked and the unmarked together: raise it, or leave it out."
        faults.add("[model] M", problem, remedy)
    elif (counts := survey.counts) is not None:
        free = model.M if marks == "all" else free
        places.counts.report(
            faults,
            (_fewest_unmarked(survey) > free) & trials[:, None],
            lambda trap, occasion: (
                f"The count at trap {survey.traps[trap]!r} on occasion "
                f"{survey.occasions[occasion]} is {counts[trap, occasion]:,}, more than the "
                f"{free:,} unmarked animals that M = {model.M:,} allows could give."
            ),
            "Raise [model] M, or correct the count.",
        )


def choose_slots(
    config: Config,
    marks: Marks,
    area: float,
    sigma: Parameter,
    baseline: Parameter,
    scales: Scales,
    choices: Choices,
) -> int:
    """Several times the N that the records would imply if animals were hard to detect."""
    survey = scales.survey
    small_sigma = low_value(sigma, min(scales.length[0] / 2, scales.rough_sigma[0]))
    low_rate = low_value(baseline, 1 / scales.effort)
    share_in_reach = min(2 * math.pi * small_sigma**2 / area, 1.0)
    records_each = low_rate * (survey.effort.sum() or 1.0) * share_in_reach
    if marks == "known" and survey.individuals:
        resightings = total_records(replace(survey, counts=None, status_unseen=None))
        records_each = min(records_each, (resightings + 1) / len(survey.individuals))
    records = _records_to_explain(survey, marks, set(config.model.observations))
    free = _MARGIN * records / max(records_each, 1 / _MAX)
    seen = max(_in_slots(survey, marks) * (marks == "all"), _fewest_unmarked(survey).max())
    free = max(min(free, _MAX), _MARGIN * seen, _MIN)
    slots = round_up(free + reserved_slots(config, survey, marks))
    sentence = (
        f"M is {slots:,}, about {_MARGIN} times as many animals as these records would imply if "
        "sigma and the detection rate were both low. The fit warns if N comes near it."
    )
    choices.make("model", "M", slots, sentence)
    return slots


def _fewest_unmarked(survey: Survey) -> np.ndarray:
    """That could give each count, if an animal is seen at most once for each unit of effort."""
    counts = 0 if survey.counts is None else survey.counts
    return np.where(survey.effort > 0, np.ceil(counts / np.maximum(survey.effort, 1)), 0)


def low_value(parameter: Parameter, default: float) -> float:
    return min(
        informed_quantile(prior, _LOW_QUANTILE) or within_bounds(default, prior)
        for prior in set(parameter.priors)
    )


def _records_to_explain(survey: Survey, marks: Marks, observations: set[str]) -> float:
    if survey.counts is None or marks == "all":
        # Few recaptures mean that many animals were missed.
        animals, records = len(np.unique(survey.encounters.individual)), survey.encounters.count
        return float(animals * records.sum() / (records.sum() - animals + 1))
    total = float(
        survey.counts.sum() + (0 if survey.status_unseen is None else survey.status_unseen.sum())
    )
    if observations != {"binary"}:
        return total
    trials = float(np.count_nonzero(survey.effort) + 1)
    return -trials * math.log1p(-min(total, trials - 1) / trials)


def round_up(value: float) -> int:
    """To two significant digits."""
    value = rounded(value, 4)
    step = 10 ** (len(str(int(value))) - 2)
    return int(math.ceil(value / step) * step)
