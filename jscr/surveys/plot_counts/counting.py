"""The ways of counting the animals in a plot, by their names in `[model] observation`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from jscr_kernels.half_normal import log_half_normal


@dataclass(frozen=True)
class CountColumns:
    """How the counts of one visit are told apart."""

    heading: str  # such as "pass"
    labels: tuple[str, ...] | None = None  # None for 1, 2, ..., as far as the table goes


@dataclass(frozen=True)
class Counting:
    """`log_chances(xp, value, made, radii)` serves NumPy and JAX alike, as `xp`.

    It takes the parameter's `value` and whether each count was `made`, by (column, plot, occasion),
    and the rings' `radii` by (edge, plot, 1). It returns the log chances that an animal enters each
    count, and that each trial misses it. The first is not used where a count was not made.
    """

    columns: CountColumns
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
        trials = columns if self.columns_are == "repeats" else 1
        outcomes = columns if self.columns_are == "outcomes" else 1
        return counts.reshape(trials, outcomes, -1, occasions)


def _repeat_counts(xp: Any, p: Any, made: Any, radii: Any) -> tuple[Any, Any]:
    """Each count finds every animal in the plot with chance p, whatever the others found."""
    return xp.log(p), made * xp.log1p(-p)


def _removal(xp: Any, p: Any, made: Any, radii: Any) -> tuple[Any, Any]:
    """Each pass takes every animal that is still in the plot with chance p."""
    escapes = made * xp.log1p(-p)
    so_far = xp.cumsum(escapes, axis=0)
    return so_far - escapes + xp.log(p), so_far[-1:]


def _double_observer(xp: Any, p: Any, made: Any, radii: Any) -> tuple[Any, Any]:
    """Two independent observers, who compare notes on which animals each of them saw."""
    seen, missed = xp.log(p), xp.log1p(-p)
    outcomes = [seen[0] + missed[1], missed[0] + seen[1], seen[0] + seen[1]]
    return xp.stack(outcomes), made[:1] * (missed[0] + missed[1])


def _distance_bands(xp: Any, sigma: Any, made: Any, radii: Any) -> tuple[Any, Any]:
    """Bands around a point: p is the half-normal, averaged over each ring's area."""
    inner, outer = (-log_half_normal(edges**2, sigma) for edges in (radii[:-1], radii[1:]))
    log_p = xp.log(-xp.expm1(inner - outer) / (outer - inner)) - inner
    # Rounding must not make detection certain where sigma dwarfs the ring.
    log_p = xp.minimum(log_p, -xp.finfo(log_p.dtype).epsneg)
    return log_p, made * xp.log(-xp.expm1(log_p))


_PASSES, _SEEN_BY = CountColumns("pass"), CountColumns("seen_by", ("first", "second", "both"))
COUNTINGS = {
    "binomial": Counting(_PASSES, "repeats", _repeat_counts, varies_by="pass"),
    "removal": Counting(_PASSES, "outcomes", _removal, varies_by="pass", may_lack="last"),
    "double-observer": Counting(
        _SEEN_BY,
        "outcomes",
        _double_observer,
        varies_by="observer",
        levels=("first", "second"),
        may_lack="none",
    ),
    "distance": Counting(CountColumns("band"), "rings", _distance_bands, parameter="sigma"),
}
