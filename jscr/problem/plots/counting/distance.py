"""Distance bands around a point: p is exp(-r^2 / (2 sigma^2)), averaged over each ring's area."""

from typing import Any

from jscr.data.plots.counts import Columns
from jscr.problem.plots.counting.form import Counting


def log_chances(xp: Any, sigma: Any, made: Any, radii: Any) -> tuple[Any, Any]:
    inner, outer = (radii[:-1] / sigma) ** 2 / 2, (radii[1:] / sigma) ** 2 / 2
    log_p = xp.log(-xp.expm1(inner - outer) / (outer - inner)) - inner
    # Rounding must not make detection certain where sigma dwarfs the ring.
    log_p = xp.minimum(log_p, -xp.finfo(log_p.dtype).epsneg)
    return log_p, made * xp.log(-xp.expm1(log_p))


COUNTING = Counting(Columns("band"), "rings", log_chances, parameter="sigma")
