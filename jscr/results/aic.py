"""Comparing fits by maximum likelihood: AIC, AICc, their weights, and model-averaged density."""

import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax, xlogy

from jscr.components.distributions import Z_975
from jscr.faults import Faults, listing
from jscr.results.comparison import Comparison, require_several
from jscr.results.folder import file_digest
from jscr.results.headline import density_rows
from jscr.results.result import MAY_NEED_REFITTING, MLResult
from jscr.results.saved import Record
from jscr.results.units import density_unit
from jscr.results.verdict import FitWarning

_NEGLIGIBLE = 1e-6  # of a weight
_OF_THE_RECORDS = ("traps", "effort", "occasions", "session", "encounters", "telemetry", "points")


def compare_maxima(fits: Mapping[str, MLResult]) -> Comparison:
    require_several(fits)
    _require_comparable(fits)
    records = {name: fit.record for name, fit in fits.items()}
    classes = {x: y for own in records.values() for x, y in own.get("recorded_classes", {}).items()}
    # They share their records, so one that was stored without this number can borrow it.
    animals = next((own["animals"] for own in records.values() if "animals" in own), math.nan)
    rows = {name: _row(fits[name], records[name], classes, animals) for name in fits}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("fit")
    criterion = "aicc" if table["aicc"].notna().all() else "aic"
    table = table.sort_values(criterion, kind="stable")
    table["difference"] = table[criterion] - table[criterion].min()
    table["weight"] = softmax(-table["difference"].to_numpy() / 2)
    densities = [_densities(fits[name]) for name in table.index]
    table["D"] = [own["estimate"].mean() for own in densities]
    adjusted = [x for x in fits if set(classes) - set(records[x].get("recorded_classes", classes))]
    warnings = _warnings(fits, criterion, adjusted, list(classes))
    average, unit = (
        _averaged(densities, table["weight"].to_numpy()),
        density_unit(fits[table.index[0]].config),
    )
    return Comparison(table, (), tuple(warnings), average, unit)


def _row(fit: MLResult, record: Record, classes: dict[str, Any], animals: float) -> dict[str, Any]:
    """A factor that the fit does not use gains the likelihood of its levels, under free shares."""
    log_likelihood, k = fit.log_likelihood, record["parameters"]
    for name in set(classes) - set(record.get("recorded_classes", classes)):
        counts = np.array([*classes[name]["counts"].values()])
        log_likelihood += xlogy(counts, counts / max(counts.sum(), 1)).sum()
        k += len(counts) - 1
    aic = 2 * (k - log_likelihood)
    aicc = aic + 2 * k * (k + 1) / (animals - k - 1) if animals > k + 1 else math.nan
    return {"parameters": k, "log_likelihood": log_likelihood, "aic": aic, "aicc": aicc}


def _densities(fit: MLResult) -> pd.DataFrame:
    return density_rows(fit.summary())


def _averaged(densities: list[pd.DataFrame], weights: np.ndarray) -> pd.DataFrame:
    """The se is Burnham and Anderson's (2004) unconditional one, and the interval lognormal."""
    index = densities[0].index
    each, errors = (
        np.array([x[column].reindex(index) for x in densities]) for column in ("estimate", "se")
    )
    estimate = weights @ each
    counts = weights > _NEGLIGIBLE  # a fit that failed has no se
    error = np.sqrt(weights[counts] @ (errors**2 + (each - estimate) ** 2)[counts])
    with np.errstate(all="ignore"):
        factor = np.exp(Z_975 * error / estimate)
    columns = {"estimate": estimate, "se": error, "lower": estimate / factor}
    return pd.DataFrame(columns | {"upper": estimate * factor}, index)


def _warnings(
    fits: Mapping[str, MLResult], criterion: str, adjusted: list[str], factors: list[str]
) -> Iterator[FitWarning]:
    if adjusted:
        yield FitWarning(
            "classes_added",
            f"The recorded {listing(factors)} are part of a likelihood only where a formula uses "
            f"them. So {listing(adjusted)} gained that part here, under free shares.",
            "Quote these figures, and not those of the fits' own reports.",
            severity="minor",
        )
    if criterion == "aic":
        yield FitWarning(
            "no_aicc",
            "The ranks and weights are by AIC. AICc needs the number of animals, which earlier "
            "versions did not store, and more animals than parameters.",
            "Fit the models again, with fewer parameters if need be.",
        )
    if unfinished := [name for name, fit in fits.items() if not fit.converged]:
        message = f"The search found no clear maximum in {listing(unfinished)}."
        yield FitWarning("not_converged", message, "Simplify those models, or leave them out.")
    if undigested := [name for name, fit in fits.items() if "records" not in fit.record]:
        message = f"jscr 0.1.0 kept no digest of the records of {listing(undigested)}."
        yield FitWarning("records_unchecked", message, "Check that none was edited, or fit again.")
    for name, fit in fits.items():
        for own in (each for each in fit.warnings if each.code == MAY_NEED_REFITTING):
            yield FitWarning(own.code, f"{name}: {own.message}", own.remedy)


def _require_comparable(fits: Mapping[str, MLResult]) -> None:
    faults, names = Faults(), list(fits)
    for at, name in enumerate(names):
        if math.isnan(fits[name].log_likelihood):
            faults.add(name, "It has no log-likelihood.", "Leave it out.")
        obstacles = ((other, _obstacle(fits[name], fits[other])) for other in names[:at])
        if found := next((pair for pair in obstacles if pair[1]), None):
            problem = "It is not comparable with {}: {}.".format(*found)
            faults.add(name, problem, "Fit the models again, to the same tables.")
    faults.raise_any()


def _obstacle(first: MLResult, second: MLResult) -> str:
    """Empty if there is none."""
    one, other = first.record, second.record
    has_digests = "records" in one and "records" in other
    if has_digests and one["records"] != other["records"]:
        return "their records differ"
    if not has_digests and _sources(one) != _sources(other):
        return "they do not name the same tables of records, or only one reduces them to binary"
    if "recorded_classes" in one and "recorded_classes" in other:
        mine, theirs = one["recorded_classes"], other["recorded_classes"]
        differing = [name for name in mine if mine[name] != theirs.get(name, mine[name])]
        return f"the animals' recorded {listing(differing)} differ" * bool(differing)
    if _classes(first) != _classes(second) or (has_digests and one["classes"] != other["classes"]):
        return (
            "they do not use the same recorded classes, such as sex, and an earlier jscr stored "
            "too little of one to allow for that"
        )
    return ""


def _classes(fit: MLResult) -> set[str]:
    """The shares of the factors that were recorded."""
    shares = {name for name in fit.summary().index if name.startswith("share[")}
    return shares - set(fit.record.get("mixture_shares", ()))


def _sources(record: Record) -> list[Any]:
    """A table that is still there counts by what it holds, and any other by its name."""
    config = record["config"]
    found = [config["data"].get(key) for key in _OF_THE_RECORDS]
    return [
        config["model"].get("observation") == "binary",
        *(file_digest(Path(x)) if isinstance(x, str) and os.path.isfile(x) else x for x in found),
    ]
