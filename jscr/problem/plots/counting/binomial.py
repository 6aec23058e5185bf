"""Repeat counts: each finds every animal in the plot with chance p, whatever the others found."""

from typing import Any

from jscr.data.plots.counts import Columns
from jscr.problem.plots.counting.form import Counting


def log_chances(xp: Any, p: Any, made: Any, radii: Any) -> tuple[Any, Any]:
    return xp.log(p), made * xp.log1p(-p)


COUNTING = Counting(Columns("pass"), "repeats", log_chances, varies_by="pass")
