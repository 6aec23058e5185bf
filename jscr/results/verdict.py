"""Whether an estimate can be trusted, in a sentence or two."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from jscr.results.warnings.warning import FitWarning

_UNFINISHED = "the chains have not settled"
# With any of these, the figures are not what the data say. Other warnings call for care.
_GRAVE = {
    **dict.fromkeys(("interrupted", "out_of_time", "stalled", "low_ess"), _UNFINISHED),
    "chains_disagree": _UNFINISHED,
    "N_not_identified": "N is not identified by the data",
    "N_presses_on_M": "N is cut short by the bound M",
    "needs_refitting": "the model has been corrected since it was fitted",
}


class Verdict(NamedTuple):
    level: Literal["sound", "caution", "unsound"]
    headline: str
    reason: str


def verdict_on(warnings: Sequence[FitWarning]) -> Verdict:
    grave = dict.fromkeys(_GRAVE[warning.code] for warning in warnings if warning.code in _GRAVE)
    if grave:
        reason = ", and ".join(grave)
        headline = "Do not rely on this estimate as it stands."
        return Verdict("unsound", headline, f"{reason[0].upper()}{reason[1:]}.")
    if warnings:
        doubts = "one check raises a doubt" if len(warnings) == 1 else "some checks raise doubts"
        reason = f"The chains agree and the data bear on N, but {doubts}."
        return Verdict("caution", "Use this estimate with care.", reason)
    return Verdict(
        "sound",
        "This estimate can be trusted, as far as the checks can tell.",
        "The chains agree, the data bear on N, and no check raises a doubt. None can show that "
        "the population was closed, or that animals moved independently.",
    )
