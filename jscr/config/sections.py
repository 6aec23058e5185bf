"""The config's sections. The reference page in the docs is made from these descriptions."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from jscr.config.kinds import (
    AnyCase,
    Chance,
    Interval,
    Natural,
    NoneAsText,
    Number,
    Positive,
    RegionsSource,
    Seed,
    ShapeSource,
    TableSource,
    Whole,
)


def key(description: str, default: Any = None) -> Any:
    return Field(default, description=description)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Data(Section):
    """The survey's tables. Each is a CSV or Excel file, or from Python a DataFrame."""

    traps: TableSource | None = key("`trap, x, y`, and any trap covariates. Needed for a fit.")
    counts: TableSource | None = key("Records of unmarked animals, by trap and occasion.")
    effort: TableSource | None = key("Effort by trap and occasion. Without it, 1 throughout.")
    encounters: TableSource | None = key("Identified records: `individual, trap, occasion`.")
    individuals: TableSource | None = key("The marked animals, and any factors such as sex.")
    telemetry: TableSource | None = key("Fixes of marked animals: `individual, x, y`.")
    unidentified: TableSource | None = key("Records of marked animals that were not identified.")
    occasion_covariates: TableSource | None = key("`occasion`, and its covariates.")
    occasions: Natural | None = key("The number of occasions, where no table shows it.")
    units: Annotated[Literal["m", "km"] | None, NoneAsText] = key(
        "The coordinates' unit. With it D is per square kilometre, without it per square unit."
    )
    match: Annotated[Literal["name", "order"], AnyCase] = key(
        "`order` lets a wide table with no trap column follow the rows of `traps`.", "name"
    )
    decimal: Literal[".", ","] | None = key("The decimal mark, where a file leaves it in doubt.")
    encoding: str | None = key("The code page of files that are not Unicode, such as `cp1250`.")


class Bounds(Section):
    x: Interval = key("The least and greatest x.", ...)
    y: Interval = key("The least and greatest y.", ...)


class Space(Section):
    """Where activity centres may lie. Give one of `buffer`, `bounds`, `polygon` and `pixels`."""

    buffer: Positive | None = key("Widens the traps' bounding box. Chosen if no space is given.")
    clip: bool = key("Keep only what lies within the buffer of some trap.", False)
    bounds: Bounds | None = key("A rectangle: `{ x = [0, 100], y = [0, 100] }`.")
    polygon: ShapeSource | None = key("A GeoJSON file in the traps' coordinates, or a geometry.")
    pixels: TableSource | None = key("`x, y` of each pixel's middle, and any covariates.")
    pixel_size: Positive | None = key("The side of a pixel. Needed with `pixels`.")
    centers: Annotated[Literal["pixel", "continuous"], AnyCase] | None = key(
        "With `pixels`, a centre sits at a pixel's middle, or with `continuous` anywhere in it."
    )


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


class Sampler(Section):
    """How the posterior is sampled, and when to stop."""

    seed: Seed = key("The same seed gives the same draws.", 0)
    chains: Natural | None = key("The number of chains. Chosen from the device when absent.")
    algorithm: Annotated[Literal["auto", "marginal", "tiled", "latent"], AnyCase] = key(
        "The sampler. `auto` chooses by model, size and device.", "auto"
    )
    continuous: Annotated[Literal["auto", "metropolis", "nuts"], AnyCase] = key(
        "The step for the continuous parameters.", "auto"
    )
    device: Annotated[Literal["auto", "cpu", "gpu", "tpu"], AnyCase] = key("Where to run.", "auto")
    precision: Annotated[Literal["auto", "float32", "float64"], AnyCase] = key(
        "The floating-point type.", "auto"
    )
    min_ess: Natural = key("Sample until every parameter has this bulk ESS and R-hat <= 1.01.", 400)
    max_seconds: Positive | None = key("Stop after this long, and write what has been drawn.")
    warmup: Whole | None = key("The length of each chain's warm-up. Chosen when absent.")
    draws: Natural | None = key("Draws for each chain: a run of fixed length, whatever the ESS.")


class Output(Section):
    """What a fit keeps beyond the parameters' draws."""

    regions: RegionsSource | None = key(
        "Polygons to report N for: a GeoJSON file, or from Python geometries by name."
    )
    centers: bool = key("Keep the draws of every activity centre.", False)
    histories: bool = key("Keep the latent encounter histories; needs `latent`.", False)
    map_cells: Natural = key("About how many cells the map has on a continuous space.", 2500)


class Grid(Section):
    nx: Natural = key("Traps along x.", ...)
    ny: Natural = key("Traps along y.", ...)
    spacing: Positive = key("The distance between neighbours.", ...)


class Line(Section):
    n: Natural = key("The number of traps.", ...)
    spacing: Positive = key("The distance between neighbours.", ...)


class SurveyDesign(Section):
    """The survey to simulate. Give one of `grid`, `line` and `traps`."""

    grid: Grid | None = key("`{ nx = 10, ny = 10, spacing = 50 }`, with its first trap at 0, 0.")
    line: Line | None = key("`{ n = 30, spacing = 50 }`, along x from 0, 0.")
    traps: TableSource | None = key("A traps table.")
    occasions: Natural | None = key("The number of occasions, unless `effort` shows it.")
    effort: TableSource | None = key("An effort table. Without it, 1 throughout.")
    collared: Whole = key("How many of the marked animals have telemetry.", 0)
    fixes: Natural = key("The number of fixes for each collared animal.", 20)
    unidentified: Annotated[Literal["trap", "total"], AnyCase] | None = key(
        "Some marks cannot be read; such records are noted by trap, or as an occasion's total."
    )
    factors: dict[str, tuple[str, ...]] = key(
        'Individual factors and their levels: `{ sex = ["female", "male"] }`.', {}
    )
    unrecorded: Chance = key("The chance that a marked animal's class is not noted.", 0.0)


class Truth(Section):
    """The values to simulate from: a number for each parameter, such as `"sigma[female]" = 40`."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number] = Field(init=False)

    from_prior: bool = key("Draw the values that are not given from their priors.", False)

    @property
    def values(self) -> dict[str, float]:
        return dict(self.__pydantic_extra__)


class Study(Section):
    """Replicated simulations."""

    replicates: Natural = key("The number of surveys for each setting.", 100)
    vary: dict[str, list[Any]] = key('Settings to cross: `{ "truth.m" = [0, 5, 15] }`.', {})
