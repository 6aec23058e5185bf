"""secr's types of detector, and the observation model of each."""

from jscr.faults import listing, refusal, suggestion
from jscr.importing.account import Account

POLYGONS = ("polygon", "polygonx")
# For each detector type, the unit within which an animal is recorded at most once.
ONCE = {
    "count": [],
    "proximity": ["trap", "occasion"],
    "capped": ["trap", "occasion"],
    "multi": ["occasion"],
    "single": ["occasion"],
    "polygon": [],
    "polygonx": ["occasion"],
}
_OWN_MODELS = {
    "multi": "multi-catch",
    "single": "single-catch",
    "polygon": "area",
    "polygonx": "area-exclusive",
}
_NO_MODELS = {
    **dict.fromkeys(("transect", "transectx"), "searches along a line"),
    **dict.fromkeys(("signal", "signalnoise"), "the strength of a sound"),
    "telemetry": "telemetry with no detectors",
}


def checked(detector: str | None, has_sightings: bool, source: str = "--detector") -> str | None:
    """The type as it is called here, if jscr has a model for it."""
    detector = detector and detector.removesuffix("-catch")
    if detector in _NO_MODELS:
        problem = (
            f"{detector} detectors cannot be imported: jscr has no model for "
            f"{_NO_MODELS[detector]}."
        )
        raise refusal(source, problem, f"The types that can are {listing(ONCE)}.")
    if detector is not None and detector not in ONCE:
        raise refusal(source, f"There is no type {detector!r}.", suggestion(detector, ONCE))
    if has_sightings and detector not in (None, "count", "proximity"):
        problem = f"With sightings it is the type of the sighting occasions, and is {detector}."
        raise refusal(source, problem, "Give proximity or count.")
    return detector


def observation(
    detector: str | None,
    has_sightings: bool,
    repeats: list[int],
    has_moves: bool,
    source: str,
    account: Account,
) -> str:
    """The observation model, which all the sessions share.

    Without a type it is judged from the rows of `source` that repeat an animal at one detector on
    one occasion, and from whether any animal is at two.
    """
    if detector in _OWN_MODELS:
        if detector == "single":
            account.imported.append("Single-catch traps are fitted as multi-catch, as in secr.")
        return _OWN_MODELS[detector]
    if detector is None and not has_sightings:
        account.notes.append(_inferred_detector_note(repeats, has_moves, source))
    elif approximation := _approximation_note(detector, has_sightings):
        account.notes.append(approximation)
    return "poisson" if has_sightings or detector == "count" or repeats else "binary"


def _inferred_detector_note(repeats: list[int], moves: bool, source: str) -> str:
    if len(repeats):
        return (
            f"In {source}, row {listing(repeats)} repeats an animal at one detector on one "
            "occasion, so observation is poisson, as for count detectors. If that is wrong, give "
            "--detector proximity, which counts it once."
        )
    caveat = (
        " Nor is any at two detectors on one occasion: if these are traps that hold an animal, "
        "their type is multi or single."
    )
    return (
        "No animal has two records at one detector on one occasion, so observation is binary, as "
        f"for proximity detectors.{'' if moves else caveat} --detector gives the type."
    )


def _approximation_note(detector: str | None, has_sightings: bool) -> str | None:
    if detector == "proximity" and has_sightings:
        return (
            "Observation is poisson, since Tu counts animals. For proximity detectors, which "
            "record an animal once an occasion, that is an approximation."
        )
    if detector != "capped":
        return None
    return (
        "jscr has no model for capped detectors, so observation is binary, as for proximity "
        "detectors. That is an approximation: it ignores that a detector records at most one "
        "animal an occasion. Expect lam0 to be too low, and the estimates to differ from secr's, "
        "the more so the more are caught."
    )
