"""The whole config, checked key by key and for conflicts between keys."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, PrivateAttr, ValidationError

from jscr.components.detection import DETECTION_FUNCTIONS
from jscr.components.observation import OBSERVATIONS
from jscr.components.parameters import PARAMETERS, base_name
from jscr.config.messages import fault_of
from jscr.config.origin import Origin
from jscr.config.prior_entries import check_entry
from jscr.config.sections import (
    LAYOUTS,
    SPACE_KINDS,
    Data,
    Marking,
    Model,
    Output,
    Sampler,
    Section,
    Space,
    Study,
    SurveyDesign,
    Truth,
    key,
)
from jscr.config.settings import Settings, apply_settings
from jscr.config.values import PriorEntry, is_frame, is_geometry
from jscr.faults import Fault, Faults, InputError, suggestion
from jscr.limits import MAX_SLOTS


class ConfigError(InputError):
    """A faulty config. `remainder` is its valid part, so that its tables can be checked."""

    def __init__(self, faults: Iterable[Fault], remainder: "Config | None" = None) -> None:
        super().__init__(faults)
        self.remainder = remainder


class Config(Section):
    """A validated, immutable config: the survey, the model, and how to fit or simulate it.

    Each keyword argument is one section of the file, as a dict. Tables are paths or DataFrames.
    docs/config.md has every key. For example::

        jscr.Config(data={"traps": traps, "counts": "counts.csv"}, model={"M": 300})

    Raises:
        InputError: With every unknown key, invalid value and conflict between keys.
    """

    data: Data = Field(default_factory=Data, description="The survey's tables.")
    space: Space = Field(default_factory=Space, description="The state space.")
    model: Model = Field(default_factory=Model, description="The model.")
    marking: Marking = Field(default_factory=Marking, description="Where marks were put on.")
    priors: dict[str, PriorEntry] = key(
        "A parameter's name, and a NumPyro distribution as text or a number that fixes it.", {}
    )
    sampler: Sampler = Field(default_factory=Sampler, description="The sampler.")
    output: Output = Field(default_factory=Output, description="What a fit keeps.")
    design: SurveyDesign | None = key("The survey to simulate.")
    truth: Truth | None = key("The values to simulate from.")
    study: Study | None = key("Replicated simulations.")

    _origin: Origin = PrivateAttr(default_factory=Origin)

    def __init__(self, /, **sections: Any) -> None:
        sections = Origin().anchored(_given(sections))
        faults: list[Fault] = []
        dropped: set[str] = set()
        while True:
            try:
                super().__init__(**sections)
                break
            except ValidationError as error:
                faults += [fault_of(detail, Config) for detail in error.errors()]
                dropped |= {str(detail["loc"][0]) for detail in error.errors()}
                sections = _without(sections, [detail["loc"] for detail in error.errors()])
        # A key that was dropped for its own fault would seem to be missing as well.
        lost = ("[space]",) if "space" in dropped else ()
        faults += [fault for fault in conflicts(self) if not fault.source.startswith(lost)]
        if faults:
            raise ConfigError(faults, self._without_conflicts())
        if formulas := _implied_baselines(self):
            super().__init__(**sections | {"model": {**sections["model"], **formulas}})

    def _without_conflicts(self) -> "Config":
        places = [fault.source[1:].partition("]") for fault in conflicts(self)]
        if not places:
            return self
        locations = [(section, *filter(None, [name[1:]])) for section, _, name in places]
        try:
            return Config(**_without(self.sections(), locations))
        except ConfigError as error:  # dropping one key has left another without its companion
            return error.remainder or Config()

    @classmethod
    def from_sections(cls, sections: Mapping[str, Any], origin: Origin) -> "Config":
        """A config whose paths are relative to, and whose faults point into, the origin's file."""
        try:
            config = cls(**origin.anchored({str(name): part for name, part in sections.items()}))
        except ConfigError as error:
            if error.remainder is not None:
                error.remainder._origin = origin
            raise ConfigError(origin.locate(error.faults), error.remainder) from None
        config._origin = origin
        return config

    @property
    def fingerprints(self) -> dict[str, str]:
        """Those of the parts of its model that the user registered."""
        observations = OBSERVATIONS.fingerprints(
            [*self.model.observations, self.marking.observation]
        )
        return DETECTION_FUNCTIONS.fingerprints([self.model.detection]) | observations

    @property
    def spare_parameters(self) -> list[str]:
        """A study that changes the model may name these in a setting that lacks them."""
        changed = [*self.study.vary, *self.study.fit] if self.study else []
        parts: list[Any] = [*DETECTION_FUNCTIONS.values(), *OBSERVATIONS.values()]
        of_parts = [spec.name for part in parts for spec in part.parameters]
        brought_by = {
            **dict.fromkeys(("detection", "observation"), of_parts),
            **{name: [f"sd_{name}"] for name in ("lam0", "p0")},
            "density": ["sd_density", "range_density"],
            "abundance": ["psi", "D0"],
        }
        return [name for key in changed for name in brought_by.get(key.rpartition(".")[2], ())]

    @property
    def way_of_marking(self) -> str:
        """`[model] marking`, or else the way that `[marking]` describes."""
        return self.model.marking or next(iter(self.marking.ways), "random")

    @property
    def file(self) -> Path | None:
        """The file that this was read from, or None for a config made in Python."""
        return self._origin.file

    def locate(self, faults: Iterable[Fault]) -> list[Fault]:
        """Add this config's file and row to faults whose source is `[section] key`."""
        return self._origin.locate(faults)

    @contextmanager
    def locating(self) -> Iterator[None]:
        """`locate` the faults of an InputError that is raised in the block."""
        try:
            yield
        except InputError as error:
            raise InputError(self.locate(error.faults)) from None

    def sections(self) -> dict[str, Any]:
        """The keys that were given, as nested dicts that `Config(**sections)` takes."""
        return dict(_given(self))

    def with_settings(self, settings: Settings) -> "Config":
        """A copy with changes: `["model.M=500"]`, or `{"model.M": 500}`, where None unsets."""
        return Config.from_sections(apply_settings(self.sections(), settings), self._origin)

    def with_keys(self, changes: Mapping[str, Mapping[str, Any]]) -> "Config":
        """A copy with keys added by section: `{"model": {"M": 500}}`."""
        sections = self.sections()
        added = {name: {**sections.get(name, {}), **keys} for name, keys in changes.items()}
        return Config.from_sections(sections | added, self._origin)

    def to_dict(self) -> dict[str, Any]:
        """Every key that has a value, fit for JSON. Objects in memory become placeholders."""
        return dict(_serializable(self, None))

    def to_toml(self, folder: Path | None = None) -> str:
        """The keys that were given. With a folder, paths are written relative to it."""
        import tomli_w

        sections = _serializable(self.sections(), folder)
        return tomli_w.dumps({name: keys for name, keys in sections.items() if keys})


def _implied_baselines(config: Config) -> dict[str, str]:
    """The formulas choose between lam0 and p0 for multi-catch traps, and a prior counts as one.

    So does a true value. Written as formulas, they still hold once the priors are taken away.
    """
    model, given = config.model, [*config.priors, *(config.truth.values if config.truth else ())]
    names = {*map(base_name, given), *model.formulas}
    models = [OBSERVATIONS[name] for name in model.observations if name in OBSERVATIONS]
    if "lam0" not in names or all(x.with_hazard is x for x in models):
        return {}
    bare = [name for name in ("lam0", "p0") if name in names - {*model.formulas}]
    return dict.fromkeys(bare, "~ C(kind)" if model.kinds else "~ 1")


def _given(value: Any) -> Any:
    if isinstance(value, BaseModel):
        given = value.model_fields_set | set(value.model_extra or ())
        return {name: _given(item) for name, item in value if name in given and item is not None}
    if isinstance(value, Mapping):
        return {name: _given(item) for name, item in value.items() if item is not None}
    return value


def _without(sections: dict[str, Any], locations: list[tuple[Any, ...]]) -> dict[str, Any]:
    kept = dict(sections)
    for section, *keys in locations:
        table = kept.get(section)
        if keys and isinstance(table, Mapping) and keys[0] in table:
            kept[section] = {name: value for name, value in table.items() if name != keys[0]}
        elif not keys or keys[0] not in sections[section]:
            kept.pop(section, None)
    return kept


def _serializable(value: Any, folder: Path | None) -> Any:
    if isinstance(value, BaseModel | Mapping):
        items = dict(value).items()
        return {name: _serializable(item, folder) for name, item in items if item is not None}
    if isinstance(value, list | tuple):
        return [_serializable(item, folder) for item in value]
    if isinstance(value, Path):
        if folder:
            with suppress(ValueError):  # on Windows, no relative path leads to another drive
                value = Path(os.path.relpath(value, os.path.realpath(folder)))
        return value.as_posix()
    if is_frame(value):
        return f"<DataFrame of {len(value)} rows>"
    return f"<{value.geom_type}>" if is_geometry(value) else value


def conflicts(config: "Config") -> list[Fault]:
    faults = [*_in_data(config.data), *_in_space(config.space), *_in_model(config.model)]
    faults += [*_in_marking(config), *_in_priors(config)]
    if config.design:
        faults += _in_design(config.design)
    if config.truth:
        faults += _in_truth(config.truth)
    return faults


def _in_marking(config: "Config") -> Iterator[Fault]:
    marking, way = config.marking, config.model.marking
    if way is None and len(marking.ways) > 1:
        problem = f"It describes marking by {' and by '.join(marking.ways)}."
        yield Fault("[marking]", problem, "Keep one, or choose one with [model] marking.")
    elif way not in (None, "random", *marking.ways):
        keys = "traps and captures" if way == "trapping" else way
        yield Fault("[model] marking", f"Nothing describes the {way}.", f"Add [marking] {keys}.")
    if marking.traps is None:
        for name in sorted(marking.model_fields_set - {"region", "centroid"}):
            problem = "It belongs to a trapping survey, which has no traps."
            yield Fault(f"[marking] {name}", problem, "Add [marking] traps, or remove it.")


def _in_data(data: Data) -> Iterator[Fault]:
    try:
        "a".encode(data.encoding or "utf-8")
    except (LookupError, ValueError):
        remedy = 'Use a name such as "cp1252" or "shift_jis".'
        yield Fault("[data] encoding", f"There is no encoding called {data.encoding!r}.", remedy)


def _in_space(space: Space) -> Iterator[Fault]:
    given = [kind for kind in SPACE_KINDS if getattr(space, kind) is not None]
    if len(given) > 1:
        yield Fault("[space]", f"It has {' and '.join(given)}.", "Keep one of them.")
    if space.distances is not None and "segments" not in given:
        yield Fault("[space] distances", "There are no segments.", "Add segments, or remove it.")
    if space.clip and given and "buffer" not in given:
        problem = f"clip trims a buffer, and the space is given by {given[0]}."
        yield Fault("[space] clip", problem, "Remove clip.")
    pixels = "pixels" if "pixels" in given else "rasters" if space.rasters else None
    if pixels and space.pixel_size is None:
        yield Fault(f"[space] {pixels}", "The pixels have no size.", "Add pixel_size.")
    if not pixels and space.pixel_size is not None:
        yield Fault("[space] pixel_size", "There are no pixels.", "Add pixels, or remove it.")
    if "pixels" not in given and space.habitat is not None:
        problem = "It names a column of the pixels table, and there is none."
        yield Fault("[space] habitat", problem, "Add pixels, or remove it.")
    if not pixels and space.centers == "pixel":
        yield Fault("[space] centers", "There are no pixels.", "Add pixels, or remove it.")


def _in_model(model: Model) -> Iterator[Fault]:
    for name in ("M", "max_marked"):
        if (slots := getattr(model, name) or 0) > MAX_SLOTS:
            problem = f"It is {slots:,}, and the limit is {MAX_SLOTS:,}."
            yield Fault(f"[model] {name}", problem, "A few times the likely number is enough.")


def _in_priors(config: "Config") -> list[Fault]:
    faults = Faults()
    for name, value in config.priors.items():
        with faults.gather():
            check_entry(name, value, config.data.units)
    for name in config.priors:
        rival = name.replace("home_range", "sigma", 1)
        if base_name(name) == "home_range" and rival in config.priors:
            problem = f"It sets the prior of {rival}, which has one already."
            faults.add(f"[priors] {name}", problem, "Keep one of the two.")
    return faults.found


def _in_design(design: SurveyDesign) -> Iterator[Fault]:
    given = [layout for layout in LAYOUTS if getattr(design, layout) is not None]
    if len(given) > 1:
        yield Fault("[design]", f"It has {' and '.join(given)}.", "Keep one of them.")
    for name, levels in design.factors.items():
        if len(levels) < 2 or len(set(levels)) < len(levels):
            problem = f"{name} has the levels {list(levels)}."
            yield Fault("[design] factors", problem, "Give two or more, all different.")


def _in_truth(truth: Truth) -> Iterator[Fault]:
    known = "N", "m", "D", "share", *PARAMETERS
    for name in truth.values:
        if base_name(name) not in known:
            remedy = suggestion(base_name(name), (*known, "from_prior"))
            yield Fault(f"[truth] {name}", f"No parameter is called {base_name(name)}.", remedy)
