"""What was chosen for the user, and notes on settings that have no effect."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from jscr.config import Config
from jscr.data import Reading, Survey
from jscr.data.locating import declared_system
from jscr.faults import Remarks, listing
from jscr.space import Coordinates, Site
from jscr.space.coordinates import unit_of

T = TypeVar("T")
_OF_MARKING = {"region": "region", "centroid": "centroid", "traps": "trapping"}


@dataclass
class Choices:
    units: str | None
    remarks: Remarks = field(default_factory=Remarks)
    keys: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))

    def make(self, section: str, key: str, value: Any, sentence: str) -> None:
        self.keys[section][key] = value
        self.tell(sentence)

    def tell(self, sentence: str) -> None:
        self.remarks.choices.append(sentence)

    def note(self, sentence: str) -> None:
        self.remarks.notes.append(sentence)

    def told(self) -> dict[str, Any]:
        """A problem's `choices`, `notes` and `columns_read`."""
        return {
            "choices": tuple(dict.fromkeys(self.remarks.choices)),
            "notes": tuple(dict.fromkeys(self.remarks.notes)),
            "columns_read": self.remarks.columns,
        }

    def length(self, value: float) -> str:
        return f"{figure(value)} {self.units}" if self.units else figure(value)


def rounded(value: float, digits: int = 3) -> float:
    """To significant digits, alike in any units: noise is shed first, or it would decide ties."""
    mantissa, exponent = f"{value:.5e}".split("e")
    return float(f"{float(mantissa):.{digits - 1}f}e{exponent}")


def figure(value: float) -> str:
    return f"{rounded(value):,.10g}"


def in_declared_system(config: Config, survey: Survey) -> Survey:
    """A survey that was made in memory is in `[data] crs`, if that is a plane."""
    system = declared_system(config.data)
    if survey.coordinates.user is None and system and unit_of(system):
        return replace(survey, coordinates=Coordinates(system, system))
    return survey


def no_effect(settings: list[str], why: str) -> list[str]:
    verb = "has" if len(settings) == 1 else "have"
    return [f"{', '.join(settings)} {verb} no effect {why}."] * bool(settings)


def given_keys(config: Config, section: str, *keys: str) -> list[str]:
    """Those of the keys that the config sets."""
    found = config.sections().get(section, {})
    return [f"[{section}] {key}" for key in keys if key in found]


def unused_in_any_fit(config: Config) -> Iterator[str]:
    space, sections = config.space, config.sections()
    simulated = [f"[{name}]" for name in ("truth", "study") if sections.get(name)]
    simulated += ["[design]"] * bool(set(sections.get("design", ())) - {"factors"})
    yield from no_effect(simulated, "on a fit, but only on jscr simulate and jscr study")
    if space.pixel_size is not None or space.segments is not None:
        cells = given_keys(config, "output", "map_cells")
        yield from no_effect(cells, "where the space has its own cells")
    if space.real_edge and all(x is None for x in (space.bounds, space.polygon, space.pixels)):
        yield from no_effect(["[space] real_edge"], "without bounds, a polygon or pixels")
    if space.segments is not None or not (config.data.units or config.data.crs):
        unit = given_keys(config, "output", "density_unit")
        yield from no_effect(unit, "unless the space has an area, and [data] units is given")
    if space.polygon is None:
        yield from no_effect(given_keys(config, "space", "layer"), "without a polygon")
    chosen = config.way_of_marking
    others = [key for key, way in _OF_MARKING.items() if way != chosen]
    yield from no_effect(given_keys(config, "marking", *others), f'with marking = "{chosen}"')


def unused_in_sampling(config: Config) -> Iterator[str]:
    if config.sampler.draws is not None:
        target = given_keys(config, "sampler", "min_ess")
        yield from no_effect(target, "on a run with a fixed number of draws")


def begin_choosing(config: Config, reading: Reading) -> tuple[Config, Choices, Site]:
    """The config with its units, an empty list of choices, and the site of the survey."""
    survey, working = reading.survey, reading.survey.coordinates.working
    if working and config.data.units is None:
        config = config.with_keys({"data": {"units": unit_of(working)}})
    site = Site(survey.coordinates, survey.corners, reading.remarks, reading.unit, survey.areas)
    return config, Choices(config.data.units, reading.remarks), site


def by_sessions(found: Mapping[str, Iterable[T]]) -> Iterator[tuple[T, str]]:
    """Each distinct item, with words to put before it unless every session has it."""
    having: dict[T, dict[str, None]] = defaultdict(dict)
    for label, items in found.items():
        for item in items:
            having[item][label] = None
    for item, labels in having.items():
        where = f"In session{'s' * (len(labels) > 1)} {listing(labels, 6)}: "
        yield item, where * (len(labels) < len(found))


def told_by_sessions(found: Mapping[str, Iterable[str]]) -> list[str]:
    return [where + sentence for sentence, where in by_sessions(found)]
