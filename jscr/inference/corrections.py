"""Corrections to the model, after which earlier draws are of the wrong posterior.

Stored work lists the names of the corrections that its writer had. jscr 0.1.0 had none.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jscr.faults import listing
from jscr.inference.identity import INPUTS, VERSION_OF, Identity
from jscr.problem.families import AnyProblem
from jscr.problem.problem import Problem


class Traits(NamedTuple):
    """What decides whether a correction applies to a fit, a result or a setting of a study."""

    marks: str
    undetected: bool  # some listed or collared animal has no identified record


class Correction(NamedTuple):
    applies: Callable[[Traits], bool]
    where: str


CORRECTIONS = {
    "collars": Correction(
        lambda traits: traits.marks == "all" and traits.undetected,
        'under marks = "all" with collared or listed animals that have no identified record',
    ),
}


def missed_corrections(stored: Mapping[str, Any], writer: str, traits: Traits) -> str:
    """A sentence for each that applies and that `writer`, a version of jscr, did not have."""
    return " ".join(
        f"jscr {writer} had the model wrong {correction.where}."
        for name, correction in CORRECTIONS.items()
        if name not in stored.get("corrections", ()) and correction.applies(traits)
    )


def why_outdated(stored: Mapping[str, Any], problem: AnyProblem, now: Identity) -> str:
    """Why a checkpoint's or a result's draws may be of a wrong posterior. Empty if they are not."""
    then = stored["identity"]
    writer = then[VERSION_OF + "jscr"]
    undetected = isinstance(problem, Problem) and problem.undetected is not None
    traits = Traits(problem.marks, undetected)
    if missed := missed_corrections(stored, writer, traits):
        return missed
    upgraded = "corrections" not in stored or writer != now[VERSION_OF + "jscr"]
    if upgraded and (changed := [name for name in INPUTS if then[name] != now[name]]):
        return (
            f"What jscr {writer} read differs from what is read now, in {listing(changed)}: either "
            "a file or the config was edited, or jscr's reading of them has been corrected."
        )
    return ""
