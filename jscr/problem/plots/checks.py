"""Whether the config's parts have a meaning together, and the counts could have come from them."""

import numpy as np

from jscr.config import Config
from jscr.data import Place
from jscr.data.plots.survey import PlotSurvey
from jscr.faults import Faults
from jscr.problem.plots.counting.form import Counting
from jscr.problem.plots.problem import fewest_present

_UNMARKED = "In plots, no animal is told from another."
_MEANINGLESS = {
    "data": {
        "effort": "A count in a plot was made or it was not, and is NA where it was not.",
        "points": "Observed points are no part of a survey of plots.",
        **dict.fromkeys(("encounters", "individuals", "telemetry"), _UNMARKED),
        **dict.fromkeys(("unidentified", "status_unseen"), _UNMARKED),
    },
    "model": {
        **dict.fromkeys(("lam0", "p0"), "In plots, there is no baseline encounter rate."),
        **dict.fromkeys(("c", "max_marked"), _UNMARKED),
    },
}


def check_options(config: Config, counting: Counting, faults: Faults) -> None:
    model = config.model
    for section, reasons in _MEANINGLESS.items():
        for key, reason in reasons.items():
            if getattr(getattr(config, section), key) is not None:
                faults.add(f"[{section}] {key}", reason, "Remove it.")
    for source, is_set in {
        "[model] marks": model.marks not in (None, "none"),
        "[model] detection_from": model.detection_from != "all",
        "[model] kinds": bool(model.kinds),
        "[marking]": bool(config.marking.ways),
        "[output] histories": config.output.histories,
    }.items():
        if is_set:
            faults.add(source, _UNMARKED, "Remove it.")
    if config.sampler.algorithm != "auto":
        problem = (
            f"The {config.sampler.algorithm} sampler cannot serve plots, which have their own."
        )
        faults.add("[sampler] algorithm", problem, "Remove it.")
    own, other = counting.parameter, "p" if counting.parameter == "sigma" else "sigma"
    if getattr(model, other) is not None:
        problem = f"Under {model.observation} observation, detection is set by {own}, not {other}."
        faults.add(f"[model] {other}", problem, f"Give the formula as {own}.")
    if model.phi is not None and model.availability != "declining":
        problem = "phi is the chance to stay available, and availability does not decline."
        faults.add("[model] phi", problem, 'Set availability = "declining", or remove phi.')


def check_counts(
    config: Config, survey: PlotSurvey, counting: Counting, place: Place, faults: Faults
) -> None:
    made, heading = survey.made, survey.heading

    def visit(plot: int, occasion: int) -> str:
        return f"In {survey.traps[plot]!r} on occasion {survey.occasions[occasion]}"

    if counting.may_lack == "last":
        place.report(
            faults,
            made & ~np.logical_and.accumulate(made, axis=-1),
            lambda plot, occasion, column: (
                f"{visit(plot, occasion)}, {heading} {survey.columns[column]} is recorded after "
                f"{heading} {survey.columns[made[plot, occasion].argmin()]}, which was not made."
            ),
            f"Give 0 for a {heading} that found nothing, or renumber those that were made.",
        )
    if counting.may_lack == "none":
        place.report(
            faults,
            ~made & made.any(-1, keepdims=True),
            lambda plot, occasion, column: (
                f"{visit(plot, occasion)}, the count with {heading} {survey.columns[column]} is "
                "missing, and others are not."
            ),
            "Give all of a visit's counts, with 0 for none; or NA for all of them.",
        )
    fewest, bound = fewest_present(survey, counting), config.model.M
    if bound is not None and fewest.max() > bound:
        verb = "removed" if counting.may_lack == "last" else "counted"
        problem = (
            f"It is {bound:,}, and {fewest.max():,} different animals were {verb} on occasion "
            f"{survey.occasions[fewest.argmax()]}."
        )
        faults.add("[model] M", problem, "Raise it well above that, or leave it out.")
    if config.model.availability == "declining" and len(survey.occasions) < 2:
        problem = "It cannot decline over a single occasion."
        faults.add("[model] availability", problem, "Remove it.")
