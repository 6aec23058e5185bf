"""A posterior as ArviZ takes it: `InferenceData` before its version 1, and a `DataTree` since."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jscr.results.replicates import PREDICTED

_OF_ANIMALS = ("z", "center", "animal_class", "owner")
_log = logging.getLogger(__name__)


def to_arviz(groups: Mapping[str, xr.Dataset]) -> Any:
    """From the groups of posterior.nc, arranged so that ArviZ's functions need no arguments."""
    import arviz

    posterior = groups["posterior"]
    # There are thousands of these, with NaN in idle slots: no summary or ESS could use them.
    animals = [name for name in posterior if name in _OF_ANIMALS]
    arranged: dict[str, Any] = {
        **groups,
        "posterior": posterior[[name for name in posterior if name not in animals]],
        "animals": posterior[animals],
        "log_likelihood": _as_one_variable(groups.get("log_likelihood", xr.Dataset())),
    }
    arranged = {name: group.copy(deep=True) for name, group in arranged.items() if group}
    if "log_likelihood" not in arranged:
        _log.warning("This fit has no log-likelihoods. For loo, fit with [output] check_draws.")
    if PREDICTED not in arranged:
        _log.warning("This fit has no predictive draws. To plot them, fit it again to the end.")
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**arranged)
    return xr.DataTree.from_dict(arranged)


def _as_one_variable(terms: xr.Dataset) -> xr.Dataset:
    """ArviZ's `loo` takes one variable, and a fit is scored on all its records."""
    if len(terms) < 2:
        return terms
    kinds = np.repeat(list(map(str, terms)), [term.shape[-1] for term in terms.values()])
    values = np.concatenate(list(terms.values()), axis=-1)
    return xr.Dataset(
        {"records": (("chain", "draw", "point"), values)},
        {"chain": terms["chain"], "draw": terms["draw"], "point": range(len(kinds))},
    ).assign_coords(kind=("point", kinds))
