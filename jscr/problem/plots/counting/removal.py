"""Removal: each pass takes every animal that is still in the plot with chance p."""

from typing import Any

from jscr.data.plots.counts import Columns
from jscr.problem.plots.counting.form import Counting


def log_chances(xp: Any, p: Any, made: Any, radii: Any) -> tuple[Any, Any]:
    escapes = made * xp.log1p(-p)
    so_far = xp.cumsum(escapes, axis=0)
    return so_far - escapes + xp.log(p), so_far[-1:]


COUNTING = Counting(Columns("pass"), "outcomes", log_chances, varies_by="pass", may_lack="last")
