"""The config's sections. The reference page in the docs is made from these descriptions."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from jscr.components.detection import DETECTION_FUNCTIONS
from jscr.components.detection.base import DetectionFunction
from jscr.components.observation import OBSERVATIONS
from jscr.components.observation.base import ObservationModel
from jscr.config.values import (
    AnyCase,
    AtCapture,
    AtTraps,
    Chance,
    DensityUnit,
    DetectionName,
    File,
    Interval,
    Label,
    Natural,
    NoneAsText,
    Number,
    ObservationName,
    Positive,
    RegionsSource,
    Seed,
    SessionsSource,
    ShapeSource,
    System,
    TableSource,
    Whole,
    at_most,
)
from jscr.limits import MAX_CHAINS, MAX_MAP_CELLS, MAX_REPLICATES

SPACE_KINDS = ("buffer", "bounds", "polygon", "pixels", "segments")
LAYOUTS = ("grid", "line", "traps", "areas", "points")


def key(description: str, default: Any = None) -> Any:
    return Field(default, description=description)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Data(Section):
    """The survey's tables. Each is a CSV, Excel or R file, or from Python a DataFrame.

    To [name its sheet, object or columns](tables.md#naming-sheets-and-columns), write a table as
    `{ file = "survey.xlsx", sheet = "Badgers", columns = { trap = "Site" }, unused = ["Days"] }`.
    """

    traps: TableSource | None = key(
        "`trap, x, y` or `trap, lon, lat`, and any covariates. A fit needs this or `areas`."
    )
    areas: RegionsSource | None = key("Searched polygons: a GIS file that names each by `trap`.")
    counts: TableSource | None = key("Records of unmarked animals, by trap and occasion.")
    effort: TableSource | None = key("Effort by trap and occasion. Without it, 1 throughout.")
    encounters: TableSource | None = key(
        "Identified records: `individual, trap, occasion`, or with `areas` `individual, occasion, "
        "x, y`. `died` is 1 on the last record of an animal that died or was removed."
    )
    individuals: TableSource | None = key("The marked animals, and any factors such as sex.")
    telemetry: TableSource | None = key("Fixes of marked animals: `individual, x, y`.")
    unidentified: TableSource | None = key("Records of identifiable animals that name none.")
    status_unseen: TableSource | None = key("Records that did not show if the animal was marked.")
    occasion_covariates: TableSource | None = key("`occasion`, and its covariates.")
    sessions: TableSource | None = key(
        "`session`, any `occasions` and `M` of each, and its covariates. See "
        "[sessions](sessions.md)."
    )
    points: TableSource | None = key("`x, y` of locations that are known, in place of a survey.")
    radius: Positive | None = key("Of circular plots, unless the traps table has that column.")
    plots: RegionsSource | None = key("Plots that are polygons: a GIS file, named as in `traps`.")
    bands: tuple[Number, ...] | None = key("The edges of distance bands: `[0, 25, 50, 100]`.")
    occasions: Natural | None = key("The number of occasions, where no table shows it.")
    occasion_days: Positive | None = key("An occasion's length, for the methods paragraph.")
    effort_unit: Label | None = key("What effort counts, such as `day`, for the methods paragraph.")
    independence_minutes: Positive | None = key(
        "The interval within which records were taken as one, for the methods paragraph."
    )
    session: Label | None = key("The one session to keep. Without it, all are fitted together.")
    date_order: Annotated[Literal["dmy", "mdy"], AnyCase] | None = key(
        "Whether the day or the month comes first, where a file leaves it in doubt."
    )
    distant_traps: tuple[Label, ...] | None = key("The traps that really lie far from the rest.")
    units: Annotated[Literal["m", "km"] | None, NoneAsText] = key(
        "The coordinates' unit. With it D is per square kilometre, without it per square unit."
    )
    crs: System | None = key(
        "The traps' coordinate system, such as `EPSG:32756`, or `local` for none. Without it, "
        "longitude and latitude are WGS 84."
    )
    match: Annotated[Literal["name", "order"], AnyCase] = key(
        "`order` lets a wide table with no trap column follow the rows of `traps`.", "name"
    )
    decimal: Literal[".", ","] | None = key("The decimal mark, where a file leaves it in doubt.")
    encoding: str | None = key("The code page of files that are not Unicode, such as `cp1250`.")

    @property
    def area_unit(self) -> float:
        """Square data units in the area that D is given for."""
        return 1e6 if self.units == "m" else 1.0


class Bounds(Section):
    x: Interval = key("The least and greatest x.", ...)
    y: Interval = key("The least and greatest y.", ...)


class Raster(Section):
    file: File = key("A GeoTIFF.", ...)
    band: Natural | None = key("Which band, where it has several.")
    categorical: bool | None = key("Whether its values are the codes of classes.")
    nodata: Number | None = key("The value that stands for no data, if the file does not say.")
    missing: Annotated[Literal["drop", "nearest"], AnyCase] | None = key(
        "What becomes of pixels that it has no data for."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | Raster) else {"file": value}


class Space(Section):
    """Where centres may lie. Give `buffer`, `bounds`, `polygon`, `pixels` or `segments`."""

    buffer: Positive | None = key("Widens the traps' bounding box. Chosen if no space is given.")
    clip: bool = key("Keep only what lies within the buffer of some trap.", False)
    real_edge: bool = key(
        "No animal lives beyond `bounds`, `polygon` or `pixels`: the edge is a shore or a fence.",
        False,
    )
    bounds: Bounds | None = key("A rectangle: `{ x = [0, 100], y = [0, 100] }`.")
    polygon: ShapeSource | None = key("GeoJSON, a shapefile or a GeoPackage; or a geometry.")
    layer: str | None = key("The layer of `polygon`, where a GeoPackage has several.")
    pixels: TableSource | None = key("`x, y` of each pixel's middle, and any covariates.")
    pixel_size: Positive | None = key("The side of a pixel. Needed with `pixels` or `rasters`.")
    habitat: Label | None = key("A column of `pixels` that is 0 where no animal lives.")
    rasters: dict[str, Raster] = key(
        'GeoTIFF covariates: `{ canopy = "canopy.tif" }`. See [state spaces](state-spaces.md).', {}
    )
    centers: Annotated[Literal["pixel", "continuous"], AnyCase] | None = key(
        "With `pixels`, a centre sits at a pixel's middle, or with `continuous` anywhere in it."
    )
    segments: TableSource | None = key("A stream's `segment, x, y`, and any covariates.")
    distances: TableSource | None = key("`from, to, distance` of segments. Straight without it.")


class Kind(Section):
    observation: AtTraps | None = key("`[model] observation` when absent.")
    identities: bool = key("False where the trap cannot tell one animal from another.", True)


class Model(Section):
    """The model. A formula is text such as `"~ sex + occasion"`."""

    observation: ObservationName = key(
        "Counts of records; detected or not; each animal at most once a unit of effort; traps that "
        "hold the animal; searched polygons; records in bursts; or one of the four ways of "
        "counting in [plots](plots.md).",
        "poisson",
    )
    detection: DetectionName = key(
        "How detection falls with the distance d from an animal's centre: as "
        "exp(-d² / (2 sigma²)), as exp(-d / sigma), or as 1 - exp(-(d / sigma)^-shape).",
        "half-normal",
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
    abundance: Annotated[Literal["binomial", "poisson"], AnyCase] | None = key(
        "N is binomial, from M slots and `psi`, which is the default; or Poisson, with a mean set "
        "by the density `D0`."
    )
    M: Natural | None = key("The bound on N. Chosen when absent.")
    max_marked: Natural | None = key('With `marks = "unknown"`, the bound on the number marked.')
    detection_from: Annotated[Literal["all", "marked"], AnyCase] = key(
        "`marked` estimates detection from the marked animals alone: a cut model.", "all"
    )
    availability: Annotated[Literal["constant", "declining"], AnyCase] = key(
        "In plots, whether animals drop out of reach as the season goes on.", "constant"
    )
    density: str | None = key("A formula in `x`, `y`, the pixels' covariates and `gp(x, y)`.")
    sigma: str | None = key("A formula in individual factors, such as `sex` or the mixture `h2`.")
    lam0: str | None = key(
        "A formula in trap, occasion and individual covariates, the behavioural responses `b`, "
        "`bk`, `B` and `Bk`, and random effects such as `(1 | trap)`; log link."
    )
    p0: str | None = key("As `lam0`, for `bernoulli` and `multi-catch` traps; logit link.")
    c: str | None = key("A formula in trap and occasion covariates for the chance to identify.")
    p: str | None = key("In plots, a formula in plot, occasion and pass covariates; logit link.")
    phi: str | None = key("A formula in occasion covariates for staying available; logit link.")

    @property
    def formulas(self) -> dict[str, str]:
        """Those that are given, by key."""
        keys = "density", "sigma", "lam0", "p0", "c", "p", "phi"
        return {name: formula for name in keys if (formula := getattr(self, name))}

    @property
    def observations(self) -> tuple[str, ...]:
        """Of each kind of trap."""
        own = tuple(kind.observation or self.observation for kind in self.kinds.values())
        return own or (self.observation,)

    @property
    def observation_models(self) -> tuple[ObservationModel, ...]:
        """A formula of lam0 gives multi-catch traps a hazard, unless one of p0 may be theirs."""
        models = [OBSERVATIONS[name] for name in self.observations]
        of_others = {x.baseline for x in models if x.with_hazard is x}
        as_hazard = self.lam0 and (not self.p0 or of_others == {"p0"})
        return tuple(x.with_hazard if as_hazard else x for x in models)

    @property
    def detection_function(self) -> DetectionFunction:
        return DETECTION_FUNCTIONS[self.detection]

    @property
    def identifying_observations(self) -> set[str]:
        """Of the kinds of trap that tell marked animals apart."""
        identities = [kind.identities for kind in self.kinds.values()] or [True]
        return {name for name, own in zip(self.observations, identities, strict=True) if own}

    @property
    def can_be_thinned(self) -> bool:
        """Whether the traps that identify animals may fail to, for some records."""
        models = map(OBSERVATIONS.get, self.identifying_observations)
        return all(model is not None and model.can_be_thinned for model in models)

    @property
    def some_only_count(self) -> bool:
        return not all(kind.identities for kind in self.kinds.values())


class Marking(Section):
    """Where the marks were put on. See [marking](marks.md#the-marking-process)."""

    region: ShapeSource | None = key("A polygon: only animals that live in it could be marked.")
    centroid: tuple[Number, Number] | None = key("`[x, y]` of the place around which they were.")
    traps: TableSource | None = key("The traps of the survey in which they were caught.")
    captures: TableSource | None = key("Its captures: `individual, trap, occasion`.")
    effort: TableSource | None = key("Its effort by trap and occasion. Without it, 1 throughout.")
    occasions: Natural | None = key("Its number of occasions, where no table shows it.")
    observation: AtCapture = key("Its observation model.", "bernoulli")

    @property
    def ways(self) -> list[str]:
        """The values of `[model] marking` that these keys can serve."""
        given = {"region": self.region, "centroid": self.centroid, "trapping": self.traps}
        return [way for way, value in given.items() if value is not None]


class Sampler(Section):
    """How the posterior is sampled, and when to stop."""

    seed: Seed = key("The same seed gives the same draws.", 0)
    chains: Annotated[Natural, at_most(MAX_CHAINS)] | None = key(
        "The number of chains. Chosen from the device when absent."
    )
    algorithm: Annotated[
        Literal["auto", "marginal", "local", "tiled", "latent", "integrated"], AnyCase
    ] = key("The sampler. `auto` chooses by model, size and device.", "auto")
    continuous: Annotated[Literal["auto", "metropolis", "nuts"], AnyCase] = key(
        "The step for the continuous parameters.", "auto"
    )
    device: Annotated[Literal["auto", "cpu", "gpu", "tpu"], AnyCase] = key(
        "Where to run. `auto` keeps a small fit on the CPU.", "auto"
    )
    vectorize: bool | None = key("Take the accelerator's path, with vmapped chains, on any device.")
    precision: Annotated[Literal["auto", "float32", "float64"], AnyCase] = key(
        "The floating-point type.", "auto"
    )
    min_ess: Natural = key("Sample until every parameter has this bulk ESS and R-hat <= 1.01.", 400)
    max_seconds: Positive | None = key("Stop after this long, and write what has been drawn.")
    checkpoint_seconds: Positive = key("The time between checkpoints, for `--resume`.", 30.0)
    warmup: Whole | None = key("The length of each chain's warm-up. Chosen when absent.")
    draws: Natural | None = key("Draws for each chain: a run of fixed length, whatever the ESS.")


class Output(Section):
    """What a fit keeps beyond the parameters' draws."""

    regions: RegionsSource | None = key(
        "Polygons to report N for: a GeoJSON file, or from Python geometries by name."
    )
    figures: Annotated[Literal["pdf", "svg", "png"], AnyCase] | None = key(
        "Also write each figure of the report into the folder `figures`, in this format."
    )
    density_unit: DensityUnit | None = key(
        "The area that the terminal and the report give density for. Tables keep to km2."
    )
    centers: bool = key("Keep the draws of every activity centre.", False)
    histories: bool = key("Keep the latent encounter histories; needs `latent`.", False)
    check_draws: Natural | None = key(
        "The most draws to check and compare the model on: 1,000, or fewer on a large survey."
    )
    map_cells: Annotated[Natural, at_most(MAX_MAP_CELLS)] = key(
        "About how many cells the map has on a continuous space.", 2500
    )


class Grid(Section):
    nx: Natural = key("Traps along x.", ...)
    ny: Natural = key("Traps along y.", ...)
    spacing: Positive = key("The distance between neighbours.", ...)


class Line(Section):
    n: Natural = key("The number of traps.", ...)
    spacing: Positive = key("The distance between neighbours.", ...)


class SurveyDesign(Section):
    """The survey to simulate. Give one of `grid`, `line`, `traps`, `areas` and `points`."""

    grid: Grid | None = key("`{ nx = 10, ny = 10, spacing = 50 }`, with its first trap at 0, 0.")
    line: Line | None = key("`{ n = 30, spacing = 50 }`, along x from 0, 0.")
    traps: TableSource | None = key("A traps table.")
    areas: RegionsSource | None = key("Polygons to search, as in `[data]`.")
    points: bool | None = key("No traps: every animal's location is observed.")
    occasions: Natural | None = key("The number of occasions, unless `effort` shows it.")
    effort: TableSource | None = key("An effort table. Without it, 1 throughout.")
    sessions: SessionsSource | None = key(
        "A sessions table; or their number, which gives them the covariate `time`, from 0."
    )
    radius: Positive | None = key("Makes each trap the middle of a circular plot.")
    passes: Natural | None = key("Removal passes or repeat counts on a visit. 3 when absent.")
    bands: tuple[Number, ...] | None = key("The edges of distance bands: `[0, 25, 50, 100]`.")
    collared: Whole = key("How many of the marked animals have telemetry.", 0)
    fixes: Natural = key("The number of fixes for each collared animal.", 20)
    unidentified: Annotated[Literal["trap", "total"], AnyCase] | None = key(
        "Some marks cannot be read; such records are noted by trap, or as an occasion's total."
    )
    status_unseen: bool = key("Some records do not show whether the animal is marked.", False)
    factors: dict[str, tuple[str, ...]] = key(
        'Individual factors and their levels: `{ sex = ["female", "male"] }`.', {}
    )
    unrecorded: Chance = key("The chance that a marked animal's class is not noted.", 0.0)
    classed: Chance = key("The chance that a record with no name shows its animal's class.", 0.0)
    losses: Chance = key("The chance that an animal dies on an occasion when it is recorded.", 0.0)


class Truth(Section):
    """The values to simulate from: a number for each parameter, such as `"sigma[female]" = 40`."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number] = Field(init=False)

    from_prior: bool = key("Draw the values that are not given from their priors.", False)

    @property
    def values(self) -> dict[str, float]:
        return dict(self.__pydantic_extra__)


def _dotted(table: Any, depth: int) -> Any:
    """TOML reads `truth.m = ...` as a table within a table, unless the key is quoted."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, Any] = {}
    for name, value in table.items():
        if isinstance(value, Mapping) and str(name).count(".") < depth:
            flat |= _dotted({f"{name}.{inner}": item for inner, item in value.items()}, depth)
        else:
            flat[name] = value
    return flat


class Study(Section):
    """Replicated simulations, each fitted. See [studies](simulating.md#studies)."""

    replicates: Annotated[Natural, at_most(MAX_REPLICATES)] = key(
        "The number of surveys for each setting.", 100
    )
    vary: Annotated[dict[str, list[Any]], BeforeValidator(partial(_dotted, depth=4))] = key(
        'Settings to cross: `{ "truth.m" = [0, 5, 15] }`. A key after `fit.` changes the fit only.',
        {},
    )
    fit: Annotated[dict[str, Any], BeforeValidator(partial(_dotted, depth=1))] = key(
        'Where the fitted model differs from the true one: `{ "model.marks" = "none" }`.', {}
    )
    target_cv: Positive | None = key(
        "Find the smallest design whose CV of density is this or less."
    )
    verdicts: bool = key("Record each replicate's verdict and warnings, which the CPU finds.", True)
    max_sweeps: Natural = key("A chain's limit, at which its replicate has not converged.", 200_000)
    vectorize: bool | None = key(
        "vmap the replicates. By default, as `[sampler]` would its chains."
    )
    batch: Natural | None = key("Replicates that are run together. Chosen when absent.")
