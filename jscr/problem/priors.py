"""Giving each parameter the prior that the config names for it, or else a default."""

import math
import re
from collections.abc import Sequence

import numpy as np

from jscr.components.parameters import LATER_PARAMETERS, PARAMETERS, Parameter, base_name
from jscr.components.priors import Prior
from jscr.config import Config
from jscr.config.prior_entries import dirichlet_concentration, home_range_areas, home_range_prior
from jscr.data import Survey
from jscr.faults import Faults, listing, suggestion
from jscr.problem.choices import Choices, rounded
from jscr.problem.scales import Scales

_COEFFICIENT_SD = 2.5


class PriorResolver:
    """Hands out priors, and remembers which entries of `[priors]` were of use."""

    def __init__(self, config: Config, scales: Scales, choices: Choices, faults: Faults) -> None:
        self._entries = {_key(name): (name, value) for name, value in config.priors.items()}
        self._scales, self._choices, self._faults = scales, choices, faults
        self._offered: dict[str, list[str]] = {}  # the labels of each parameter in the model
        self._excused: list[str] = []
        self.specs = dict(PARAMETERS)  # a kind of survey may have defaults of its own

    def _offer(self, name: str, labels: Sequence[str]) -> None:
        self._offered[name] = list(labels)
        for label in labels:
            former = (name, former_label(label, self._scales.survey))
            if former in self._entries and former[1] not in labels:
                self._entries.setdefault((name, label), self._entries.pop(former))

    def promise(self, name: str, labels: Sequence[str] = ()) -> None:
        """Say that the model has a parameter, whose prior will be asked for later."""
        self._offer(name, labels)

    def excuse(self, names: Sequence[str]) -> None:
        """Let these parameters have priors, even if the model turns out not to have them."""
        self._excused += [name for name in names if name not in self._offered]

    def parameter(
        self, name: str, labels: Sequence[str] = (), median: tuple[float, str] | None = None
    ) -> Parameter:
        """Each label has its own entry's prior, or else the one for the whole parameter.

        `median` is a default prior's and what it is, where the survey's `Scales` cannot give it.
        """
        self._offer(name, labels)
        priors = [self._given(name, label) for label in labels] or [None]
        shared = None if all(priors) else self._given(name) or self._default(name, median)
        return Parameter(name, tuple(labels), tuple(filter(None, (p or shared for p in priors))))

    def built_in(
        self, name: str, labels: Sequence[str] = (), median: tuple[float, str] | None = None
    ) -> Parameter:
        """The same, of one whose name a registered part may have taken."""
        if PARAMETERS[name] not in LATER_PARAMETERS:
            problem = f"Its parameter {name} has the name of one that this program has registered."
            self._faults.add("[model]", problem, "Rename that one.")
        return self.parameter(name, labels, median)

    def coefficients(
        self, owner: str, labels: Sequence[str], matrix: np.ndarray, weights: np.ndarray | None
    ) -> Parameter | None:
        """A default is scaled to its column of `matrix`, so that it is the same in any units."""
        if not labels:
            return None
        name = f"beta_{owner}"
        self._offer(name, labels)
        shared = self._given(name)
        priors, chosen = [], []
        for label, column in zip(labels, matrix.T, strict=True):
            prior = self._given(name, label) or shared
            if prior is None:
                prior = Prior("Normal", (0.0, rounded(_COEFFICIENT_SD / _spread(column, weights))))
                self._choices.keys["priors"][f"{name}[{label}]"] = str(prior)
                chosen.append(f"{prior} for {label}")
            priors.append(prior)
        if chosen:
            self._choices.tell(
                f"The prior of {name} is {listing(chosen, 6)}: an effect with an sd of "
                f"{_COEFFICIENT_SD} for a level, or for one sd of a covariate."
            )
        return Parameter(name, tuple(labels), tuple(priors))

    def concentration(self, factor: str, levels: Sequence[str]) -> tuple[float, ...]:
        """Of the Dirichlet prior on a factor's shares."""
        self._offered.setdefault("share", []).append(factor)
        entry = self._entries.get(("share", factor)) or self._entries.get(("share", None))
        flat = (1.0,) * len(levels)
        if entry is None:
            text = f"Dirichlet({[1] * len(levels)})"
            sentence = f"The prior of the shares of {factor} is {text}, which is flat."
            self._choices.make("priors", f"share[{factor}]", text, sentence)
            return flat
        source = f"[priors] {entry[0]}"
        numbers = dirichlet_concentration(entry[1], source)
        if len(numbers) == len(levels):
            return numbers
        problem = f"It has {len(numbers)} numbers, and {factor} has the levels {listing(levels)}."
        self._faults.add(source, problem, f'Give one for each level, under "share[{factor}]".')
        return flat

    def check_all_used(self, unbuilt: Sequence[str]) -> None:
        """Report the entries that name no parameter, but for those of the `unbuilt` formulas."""
        unknown = [f"{part}{name}" for name in unbuilt for part in ("", "beta_", "sd_", "range_")]
        unknown += ["share"] * bool(unbuilt)
        for (base, label), (name, _) in self._entries.items():
            base = "sigma" if base == "home_range" else base
            labels = self._offered.get(base)
            if labels is None and base in self._excused:
                continue
            if base in unknown or (labels is not None and label in (None, *labels)):
                continue
            if labels is None:
                problem = f"The model has no {base}."
                remedy = f"Remove it. The parameters are {listing(self._offered)}."
            elif labels:
                problem, remedy = f"{base} has no [{label}].", suggestion(str(label), labels)
            else:
                problem = f"{base} has one value, and no levels."
                remedy = f"Give the prior under {base}, or give {base} a formula of one factor."
            self._faults.add(f"[priors] {name}", problem, remedy)

    def _given(self, base: str, label: str | None = None) -> Prior | None:
        if entry := self._entries.get((base, label)):
            return Prior.parse(entry[1])
        if base != "sigma" or not (entry := self._entries.get(("home_range", label))):
            return None
        name, ends = entry
        areas = home_range_areas(ends, self._choices.units, f"[priors] {name}")
        if math.isinf(self._scales.ranges.home_range):
            problem = (
                "The tail of detection is so heavy that no area holds 95% of an animal's time."
            )
            remedy = "Give the prior under sigma, or give shape a prior that lies well above 2."
            self._faults.add(f"[priors] {name}", problem, remedy)
            return None
        prior = home_range_prior(*areas, self._scales.ranges.home_range)
        self._choices.tell(
            f"The prior of {name.replace('home_range', 'sigma', 1)} is {prior}, from a home range "
            f"of {ends[0]} to {ends[1]}: {self._lengths(prior)}."
        )
        return prior

    def _default(self, name: str, centre: tuple[float, str] | None) -> Prior:
        spec = self.specs[name]
        if isinstance(spec.default, str):
            prior, why = Prior.parse(spec.default), spec.why or f"the default for {spec.meaning}"
        else:
            scale, log_sd, advice = spec.default
            median, what = centre or getattr(self._scales, scale)
            prior = Prior("LogNormal", (round(math.log(median), 5) + 0.0, log_sd))
            why = f"centred on {what}"
            if spec.units == "length":
                why += f", {self._choices.length(median)}: {self._lengths(prior)}{advice}"
        self._choices.make("priors", name, str(prior), f"The prior of {name} is {prior}, {why}.")
        return prior

    def _lengths(self, prior: Prior) -> str:
        loc, scale = prior.arguments
        low, high = (self._choices.length(math.exp(loc + z * scale)) for z in (-1.96, 1.96))
        return f"95% of it lies between {low} and {high}"


def former_label(label: str, survey: Survey) -> str:
    """`15` for `2024-05-15`, alone or within a coefficient's label, if the survey answers to it."""
    former = dict(zip(survey.occasions, survey.former_occasions, strict=False))
    return former.get(label) or re.sub(r"\d{4}-\d\d-\d\d", lambda m: former.get(m[0], m[0]), label)


def _key(name: str) -> tuple[str, str | None]:
    _, bracket, rest = name.strip().partition("[")
    return base_name(name), rest.removesuffix("]").strip() if bracket else None


def _spread(column: np.ndarray, weights: np.ndarray | None) -> float:
    if np.isin(column, (0, 1)).all():
        return 1.0
    deviations = column - np.average(column, weights=weights)
    return math.sqrt(np.average(deviations**2, weights=weights))
