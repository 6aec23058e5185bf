"""Totals of the real records beside those of replicated surveys, for ArviZ's predictive plots."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

OBSERVED, PREDICTED = "observed_data", "posterior_predictive"  # ArviZ's names for the groups


@dataclass(frozen=True)
class Replicates:
    """One kind of record, such as counts, summed by one thing, such as the trap."""

    kind: str
    by: str
    labels: Sequence[str]
    observed: np.ndarray  # (labels,)
    predicted: np.ndarray  # (chains, draws, labels)

    @classmethod
    def of_sessions(cls, each: Mapping[str, "Replicates"]) -> "Replicates":
        """One session's after another's, with labels such as `2005:A`."""
        return replace(
            next(iter(each.values())),
            labels=[f"{session}:{x}" for session, own in each.items() for x in own.labels],
            observed=np.concatenate([own.observed for own in each.values()]),
            predicted=np.concatenate([own.predicted for own in each.values()], axis=-1),
        )


def predictive_groups(every: Iterable[Replicates]) -> dict[str, xr.Dataset]:
    """ArviZ's two groups, with a variable such as `counts_by_trap` in each."""
    observed, predicted = xr.Dataset(), xr.Dataset()
    for own in every:
        name, point = f"{own.kind}_by_{own.by}", f"{own.kind}_{own.by}"
        points, (chains, draws, _) = {point: list(own.labels)}, own.predicted.shape
        sample = {"chain": range(chains), "draw": range(draws)}
        about = {"units": "records"}
        observed[name] = xr.DataArray(own.observed.astype(np.int32), points, attrs=about)
        predicted[name] = xr.DataArray(own.predicted.astype(np.int32), sample | points, attrs=about)
    return {OBSERVED: observed, PREDICTED: predicted}
