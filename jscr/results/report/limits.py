"""The section on the limits that were set for the model. A new one is an entry in `LIMITS`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jscr.results.families import family_of
from jscr.results.report.material import Material, Shown
from jscr.results.rounding import readable
from jscr.results.warnings.buffer import MIN_SIGMAS, sites_near_edge


class Limit(NamedTuple):
    sound: bool
    headline: str
    figures: str


def section(material: Material) -> Shown:
    found = [limit for check in LIMITS if (limit := check(material))]
    return {"limits": found} if found else None


def _slots(material: Material) -> Limit | None:
    problem, sizes = material.run.problem, material.run.draws["N"]
    if problem.psi.priors[0].fixed == 1:
        return None
    return _bound("M", problem.M, "N", sizes, not material.warned("N_presses_on_M"))


def _marked_slots(material: Material) -> Limit | None:
    problem, draws = material.run.problem, material.run.draws
    if problem.marks != "unknown":
        return None
    sound = not material.warned("m_presses_on_max_marked")
    return _bound("max_marked", problem.marked_slots, "m", draws["m"], sound)


def _bound(key: str, bound: int, name: str, draws: np.ndarray, sound: bool) -> Limit:
    return Limit(
        sound,
        f"{key} = {bound:,} is large enough." if sound else f"{key} = {bound:,} cuts {name} short.",
        f"97.5% of the posterior of {name} lies at or below {np.quantile(draws, 0.975):,.0f}, and "
        f"the greatest draw is {draws.max():,.0f}.",
    )


def _buffer(material: Material) -> Limit | None:
    problem, family = material.run.problem, family_of(material.run.problem)
    if (reach := family.reach(material.run.draws)) is None:
        return None
    near, unit, sites = (
        sites_near_edge(problem, reach),
        problem.config.data.units or "",
        family.sites,
    )
    length = f"{readable(MIN_SIGMAS * reach.scale)} {unit}".strip()
    return Limit(
        not near,
        f"The edge of the state space is near the {sites}."
        if near
        else "The buffer is wide enough.",
        f"An animal spends 95% of its time within {MIN_SIGMAS} {reach.name} of its centre, which "
        f"here is {length}. {f'{near:,}' if near else 'None'} of the "
        f"{len(problem.survey.traps):,} {sites} lie so near the edge."
        + " That is harmless only where the habitat really ends there."
        * bool(near),
    )


LIMITS: tuple[Callable[[Material], Limit | None], ...] = (_slots, _marked_slots, _buffer)
