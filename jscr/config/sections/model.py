"""The sections that say what is fitted."""

from typing import Annotated, Literal, get_args

from jscr.config.kinds import AnyCase, Natural, Number, ShapeSource, TableSource
from jscr.config.sections.base import Section, key

AtTraps = Literal["poisson", "binary", "bernoulli"]
InPlots = Literal["binomial", "removal", "double-observer", "distance"]


class Kind(Section):
    observation: Annotated[AtTraps, AnyCase] | None = key("`[model] observation` when absent.")
    identities: bool = key("False where the trap cannot tell one animal from another.", True)


class Model(Section):
    """The model. A formula is text such as `"~ sex + occasion"`."""

    observation: Annotated[Literal[AtTraps, InPlots], AnyCase] = key(
        "Counts of records; detected or not; each animal at most once a unit of effort; or one of "
        "the four ways of counting in [plots](plots.md).",
        "poisson",
    )
    kinds: dict[str, Kind] = key(
        "How each `kind` in the traps table records animals: "
        '`{ snare = { observation = "binary" }, camera = { identities = false } }`.',
        {},
    )
    marks: Annotated[Literal["none", "all", "known", "unknown"], AnyCase] | None = key(
        "No animal is identified; all are; or some are marked, and their number is known or "
        "unknown. Inferred where the data have one reading."
    )
    marking: Annotated[Literal["random", "region", "centroid", "trapping"], AnyCase] | None = key(
        "How the marked came to be marked. By default, what `[marking]` gives, or else `random`."
    )
    M: Natural | None = key("The bound on N. Chosen when absent.")
    max_marked: Natural | None = key('With `marks = "unknown"`, the bound on the number marked.')
    detection_from: Annotated[Literal["all", "marked"], AnyCase] = key(
        "`marked` estimates detection from the marked animals alone: a cut model.", "all"
    )
    availability: Annotated[Literal["constant", "declining"], AnyCase] = key(
        "In plots, whether animals drop out of reach as the season goes on.", "constant"
    )
    density: str | None = key("A formula in `x`, `y` and the pixels' covariates.")
    sigma: str | None = key("A formula in individual factors.")
    lam0: str | None = key("A formula in trap, occasion and individual covariates; log link.")
    p0: str | None = key("As `lam0`, for `bernoulli` observation; logit link.")
    c: str | None = key("A formula in trap and occasion covariates for the chance to identify.")
    p: str | None = key("In plots, a formula in plot, occasion and pass covariates; logit link.")
    phi: str | None = key("A formula in occasion covariates for staying available; logit link.")

    @property
    def in_plots(self) -> bool:
        return self.observation in get_args(InPlots)

    @property
    def observations(self) -> tuple[str, ...]:
        """Of each kind of trap."""
        own = tuple(kind.observation or self.observation for kind in self.kinds.values())
        return own or (self.observation,)

    @property
    def some_only_count(self) -> bool:
        return not all(kind.identities for kind in self.kinds.values())


class Marking(Section):
    """Where the marks were put on. See [marking](marking.md)."""

    region: ShapeSource | None = key("A polygon: only animals that live in it could be marked.")
    centroid: tuple[Number, Number] | None = key("`[x, y]` of the place around which they were.")
    traps: TableSource | None = key("The traps of the survey in which they were caught.")
    captures: TableSource | None = key("Its captures: `individual, trap, occasion`.")
    effort: TableSource | None = key("Its effort by trap and occasion. Without it, 1 throughout.")
    occasions: Natural | None = key("Its number of occasions, where no table shows it.")
    observation: Annotated[AtTraps, AnyCase] = key("Its observation model.", "bernoulli")

    @property
    def ways(self) -> list[str]:
        """The values of `[model] marking` that these keys can serve."""
        given = {"region": self.region, "centroid": self.centroid, "trapping": self.traps}
        return [way for way, value in given.items() if value is not None]
