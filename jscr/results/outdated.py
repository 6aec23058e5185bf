"""Warning that a stored result is of a model that has since been corrected."""

from jscr.inference.corrections import Traits, missed_corrections
from jscr.results.saved import Saved
from jscr.results.warnings.warning import FitWarning

NEEDS_REFITTING, MAY_NEED_REFITTING = "needs_refitting", "may_need_refitting"


def refitting_warnings(saved: Saved) -> tuple[FitWarning, ...]:
    config, writer = saved.config, saved.record["versions"]["jscr"]
    marks = "all" if saved.is_maximum else config.model.marks or "none"
    undetected = bool((saved.centers["detections"] == 0).any())
    traits = Traits(marks, undetected)
    if missed := missed_corrections(saved.record, writer, traits):
        message = f"This result needs refitting: {missed}"
        return (FitWarning(NEEDS_REFITTING, message, "Fit it again, and do not use its figures."),)
    listing_animals = config.data.individuals, config.data.telemetry
    # Maximum likelihood keeps no table of the animals, so which were detected is not known.
    if saved.is_maximum and any(table is not None for table in listing_animals):
        missed = missed_corrections(saved.record, writer, traits._replace(undetected=True))
    if missed:
        message = f"This result may need refitting: {missed}"
        remedy = "Fit it again, unless every collared or listed animal was detected."
        return (FitWarning(MAY_NEED_REFITTING, message, remedy),)
    return ()
