"""The section that says what is fitted."""

from typing import Annotated, Literal

from jscr.config.kinds import (
    AnyCase,
    Natural,
)
from jscr.config.sections.base import Section, key


class Model(Section):
    """The model. A formula is text such as `"~ sex + occasion"`."""

    observation: Annotated[Literal["poisson", "binary", "bernoulli"], AnyCase] = key(
        "Counts of records; detected or not; or each animal at most once a unit of effort.",
        "poisson",
    )
    marks: Annotated[Literal["none", "all", "known", "unknown"], AnyCase] | None = key(
        "No animal is identified; all are; or some are marked, and their number is known or "
        "unknown. Inferred where the data have one reading."
    )
    M: Natural | None = key("The bound on N. Chosen when absent.")
    max_marked: Natural | None = key('With `marks = "unknown"`, the bound on the number marked.')
    detection_from: Annotated[Literal["all", "marked"], AnyCase] = key(
        "`marked` estimates detection from the marked animals alone: a cut model.", "all"
    )
    density: str | None = key("A formula in `x`, `y` and the pixels' covariates.")
    sigma: str | None = key("A formula in individual factors.")
    lam0: str | None = key("A formula in trap, occasion and individual covariates; log link.")
    p0: str | None = key("As `lam0`, for `bernoulli` observation; logit link.")
    c: str | None = key("A formula in trap and occasion covariates for the chance to identify.")
