"""What a way of counting must say. Each is one or more multinomial trials of a plot's animals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from jscr.data.plots.counts import Columns


@dataclass(frozen=True)
class Counting:
    """`log_chances(xp, value, made, radii)` serves NumPy and JAX alike, as `xp`.

    It takes the parameter's `value` and whether each count was `made`, by (column, plot, occasion),
    and the rings' `radii` by (edge, plot, 1). It returns the log chances that an animal enters each
    count, and that each trial misses it. The first is not used where a count was not made.
    """

    columns: Columns
    # A visit's counts are separate trials, outcomes of one trial, or each a trial in its own ring.
    columns_are: Literal["repeats", "outcomes", "rings"]
    log_chances: Callable[[Any, Any, Any, Any], tuple[Any, Any]]
    parameter: Literal["p", "sigma"] = "p"
    # A covariate by which the parameter may vary within a visit, and its levels if not the columns.
    varies_by: str | None = None
    levels: tuple[str, ...] | None = None
    # Which of a visit's counts may be missing while others were made.
    may_lack: Literal["any", "last", "none"] = "any"

    def arranged(self, counts: Any) -> Any:
        """From (columns, plots, occasions) to (trials, outcomes, rings x plots, occasions)."""
        columns, _, occasions = counts.shape
        trials, outcomes = (
            columns if self.columns_are == x else 1 for x in ("repeats", "outcomes")
        )
        return counts.reshape(trials, outcomes, -1, occasions)
