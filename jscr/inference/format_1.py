"""Checkpoints of format 1, which jscr 0.1.0 wrote. It stored by position what now has a name."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jscr.inference.identity import former_labels
from jscr.problem.families import AnyProblem


def _within(parents: Iterable[str], names: Iterable[str]) -> list[str]:
    return [f"{parent}.{name}" for parent in parents for name in names]


_RECORDS = ("owner", "cell", "number")
_SLOTS = ("centers", "classes", "present", *_within(["allocated"], _RECORDS), "trials")
_AVERAGING = ("log_x", "log_x_avg", "step", "avg_error", "mu")
_MEANS = ("center", "divergent", "flip", "full", "move", "nuts", "scores", "size", "walk")
_STEPS = _within(["steps.move", "steps.nuts", "steps.walk"], _AVERAGING)
_CHAIN = (
    "position",
    *_within(["marked", "latent"], _SLOTS),
    *_within(["population"], ["centers", "classes", "size"]),
    "sums",
    *_within(["paths"], ["centers", "stays", "places", "plots"]),
    "occupancy",
    *_within(["tuning"], [*_STEPS, "metric", "rounds", "block"]),
    *_within(["tuning"], [*_within(["means"], _MEANS), "sweeps"]),
    *_within(["anonymous"], [*_within(["records"], _RECORDS), "trials"]),
)
# Every array that a chain could have, in the order in which those that it had were stored.
ARRAYS = (*_CHAIN, *_within(["marked_only", "whole"], _CHAIN), "inner_sweeps", "changes")


def migrated(saved: Mapping[str, Any], problem: AnyProblem) -> dict[str, Any]:
    """In format 2, but for the chains' arrays: which of `ARRAYS` they are depends on the model."""
    state, names = dict(saved["state"]), _present_names(problem)
    chains, warm_up = state["runner"]["chains"], state["warm_up"]
    if state["how"]["device"] == "cpu":  # one chain's arrays followed another's
        each = len(chains["arrays"]) // state["how"]["chains"]
        chains["arrays"] = [np.stack(chains["arrays"][at::each]) for at in range(each)]
    state["warm_up"] = _named(warm_up["place"], "thin", "sweeps", "number", "window")
    state["warm_up"]["rows"] = _rows(warm_up["rows"], names)
    if state["sampling"]:
        state["sampling"] = _sampling(state["sampling"], names)
    return {"identity": saved["identity"], "state": state}


def _present_names(problem: AnyProblem) -> dict[str, str]:
    """By their former names, those that now hold a date, such as `lam0[2020-05-11]`."""
    labels, found = former_labels(problem.survey), {}
    names = [name for parameter in problem.parameters for name in parameter.names]
    for name in [*names, *(f"N[{date}]" for date in labels)]:
        for date in (date for date in labels if date in name):
            found[name.replace(date, labels[date])] = name
    return found


def _sampling(state: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    (thin, goal, (ess, r_hat, _), history), parts = state["place"], dict(state["keeper"])
    moments, *totals = parts.pop("tally")
    keeper = {part: _rows(rows, names) for part, rows in parts.items()}
    keeper["tally"] = _named(
        [*moments, *totals], "draws", "mean", "scatter", "cell_sums", "cell_squares", "class_counts"
    )
    place = {"thin": thin, "goal": goal, "ess": ess, "r_hat": r_hat, "history": history}
    return {**place, "keeper": keeper}


def _rows(state: list[Any], names: Mapping[str, str]) -> dict[str, Any]:
    *counts, parts = state
    arrays = {names.get(name, name): values for part in parts for name, values in part.items()}
    return _named([*counts, arrays], "stride", "kept", "seen", "arrays")


def _named(values: Iterable[Any], *names: str) -> dict[str, Any]:
    return dict(zip(names, values, strict=True))
