"""Two independent observers, who compare notes on which animals each of them saw."""

from typing import Any

from jscr.data.plots.counts import Columns
from jscr.problem.plots.counting.form import Counting


def log_chances(xp: Any, p: Any, made: Any, radii: Any) -> tuple[Any, Any]:
    seen, missed = xp.log(p), xp.log1p(-p)
    outcomes = [seen[0] + missed[1], missed[0] + seen[1], seen[0] + seen[1]]
    return xp.stack(outcomes), made[:1] * (missed[0] + missed[1])


COUNTING = Counting(
    Columns("seen_by", ("first", "second", "both")),
    "outcomes",
    log_chances,
    varies_by="observer",
    levels=("first", "second"),
    may_lack="none",
)
