"""How far to trust an estimate: three questions, answered from the warnings' severities."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, get_args

from jscr.results.shifts import Severity, severity_of
from jscr.results.summary import in_words

Level = Literal["sound", "conditional", "caution", "unreliable", "uninformative"]
LEVELS: tuple[Level, ...] = get_args(Level)
QUESTIONS = {
    "computation": "Did the computation work?",
    "fit": "Does the model fit?",
    "information": "How much do the data say?",
}
_UNSETTLED = "the chains have not settled"
# The cause that each code names, under the question that it bears on.
_CAUSES = {
    "computation": {
        "interrupted": "the run was stopped early",
        "out_of_time": "the run was stopped early",
        "stalled": _UNSETTLED,
        "low_ess": "the run was short",
        "chains_disagree": _UNSETTLED,
        "not_converged": _UNSETTLED,
        "divergences": "NUTS diverged",
        "grid_too_coarse": "the grid is too coarse",
        "rate_near_limit": "rounding cuts the rates short",
        "no_maximum": "the likelihood has no clear peak",
        "N_presses_on_M": "M cuts N short",
        "m_presses_on_max_marked": "max_marked cuts m short",
        "needs_refitting": "the model has been corrected since it was fitted",
        "may_need_refitting": "the model may have been corrected since it was fitted",
    },
    "fit": {
        "prior_conflict": "{priors} conflicts with the data",
        "poor_fit": "the model misses features of the records",
        "overdispersed": "the records are overdispersed",
        "buffer_too_small": "the buffer is too narrow",
        "edge_near_traps": "the edge of the state space is too near, unless it is real",
        "sigma_at_bound": "a bound of its prior holds sigma back",
        "parameter_at_bound": "a bound of its prior holds {names} back",
        "mixture_at_bound": "the mixture's classes do not differ",
    },
    "information": {
        "N_not_identified": "the data say almost nothing about N",
        "prior_sensitive": "D rests on {priors}",
        "wide_interval": "the data say too little about {names}",
    },
}
# Before warnings had a severity, these were the severe ones.
_FORMERLY_SEVERE = (
    *("interrupted", "out_of_time", "stalled", "low_ess", "chains_disagree", "no_maximum"),
    *("N_not_identified", "N_presses_on_M"),
)
_LEVEL_OF: dict[Severity, Level] = {
    "minor": "sound",
    "assumption": "conditional",
    "moderate": "caution",
    "severe": "unreliable",
}
_UNTESTED = "No check can show that the population was closed, or that animals moved independently."


@dataclass(frozen=True)
class FitWarning:
    """A warning about a fit. Scripts may rely on `code`; the wording may change.

    Attributes:
        code: Its name, such as "poor_fit". docs/warnings.md lists those of a fit.
        message: What was found.
        remedy: What to do about it.
        shift: Roughly how many posterior sds it moves D or an end of its interval, if known.
        severity: "minor", "assumption", "moderate" or "severe". A minor one leaves a fit sound.
        parameters: Those that it is about, where the code does not say.
    """

    code: str
    message: str
    remedy: str
    shift: float | None = None
    severity: Severity = "moderate"
    parameters: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}"

    @classmethod
    def weighed(
        cls, code: str, message: str, remedy: str, shift: float | None, **rest: Any
    ) -> "FitWarning":
        """With the severity that its shift earns."""
        return cls(code, message, remedy, shift, severity_of(shift), **rest)

    @classmethod
    def stored(cls, fields: Mapping[str, Any]) -> "FitWarning":
        """From run.json."""
        former: dict[str, Any] = (
            {"severity": "severe"} if fields["code"] in _FORMERLY_SEVERE else {}
        )
        found = cls(**former | dict(fields))
        return replace(found, parameters=tuple(found.parameters))

    @property
    def weight(self) -> str:
        """Its severity and its shift, in words."""
        if self.shift is None:
            return self.severity
        size = "under 0.1" if self.shift < 0.1 else f"about {self.shift:.1f}"
        return f"{self.severity}: moves D by {'over 5' if self.shift > 5 else size} sd"


@dataclass(frozen=True)
class Answer:
    """The answer to one of a verdict's three questions.

    Attributes:
        level: One of the levels of a `Verdict`, for this question alone.
        text: The answer in words.
    """

    level: Level
    text: str


@dataclass(frozen=True)
class Verdict:
    """How far to trust D. docs/verdict.md has the rules.

    Attributes:
        level: "sound", "conditional", "caution", "unreliable" or "uninformative".
        headline: That, and its main cause, in a sentence.
        computation: The `Answer` to "Did the computation work?"
        fit: Likewise, to "Does the model fit?"
        information: Likewise, to "How much do the data say?"
    """

    level: Level
    headline: str
    computation: Answer
    fit: Answer
    information: Answer

    def __str__(self) -> str:
        lines = (f"  {question} {answer.text}" for question, answer in self.answers.items())
        return "\n".join([self.headline, *lines])

    @property
    def answers(self) -> dict[str, Answer]:
        """By their questions."""
        return {question: getattr(self, name) for name, question in QUESTIONS.items()}

    def to_dict(self) -> dict[str, Any]:
        """As run.json holds it."""
        return asdict(self)


def verdict_on(
    warnings: Sequence[FitWarning], span: float | None = None, by_mcmc: bool = True
) -> Verdict:
    """`span` is the ratio of the ends of D's 95% interval."""
    precision = f"Its 95% interval spans a factor of {span:,.1f}." if span else ""
    if_none = {
        "computation": "Yes: the chains agree." if by_mcmc else "Yes: the likelihood has a peak.",
        "fit": f"Yes, as far as the checks can tell. {_UNTESTED}"
        if by_mcmc
        else "Only the buffer and the dispersion are checked here. A fit by MCMC checks more.",
        "information": f"Enough to estimate D. {precision}".strip(),
    }
    answers = {
        name: _answer([x for x in warnings if x.code in causes], if_none[name])
        for name, causes in _CAUSES.items()
    }
    level = max((answer.level for answer in answers.values()), key=LEVELS.index)
    # Chains that have not mixed cannot show how much the data say.
    if any(x.severity == "severe" and _is_of_the_chains(x) for x in warnings):
        level = "unreliable"
        if answers["information"].level == "sound":
            answers["information"] = Answer(
                level, "That cannot be told until the computation works."
            )
    deciding = [warning for warning in warnings if _level(warning) == level]
    return Verdict(level, _headline(level, deciding), **answers)


def _is_of_the_chains(warning: FitWarning) -> bool:
    return warning.code in _CAUSES["computation"] and "presses" not in warning.code


def _level(warning: FitWarning) -> Level:
    return "uninformative" if warning.code == "N_not_identified" else _LEVEL_OF[warning.severity]


def causes_of(warnings: Sequence[FitWarning]) -> str:
    """The weightiest first."""
    causes = {code: cause for own in _CAUSES.values() for code, cause in own.items()}
    ordered = sorted(warnings, key=lambda x: (-LEVELS.index(_level(x)), -(x.shift or 0)))
    return "; ".join(dict.fromkeys(_filled(causes[x.code], x) for x in ordered))


def _filled(text: str, warning: FitWarning) -> str:
    names, are_several = (
        in_words([*warning.parameters] or ["a parameter"]),
        len(warning.parameters) > 1,
    )
    priors = f"the prior{'s' * are_several} of {names}"
    return text.format(names=names, priors=priors, verb="are" if are_several else "is")


def _answer(warnings: Sequence[FitWarning], if_none: str) -> Answer:
    if not warnings:
        return Answer("sound", if_none)
    level = max(map(_level, warnings), key=LEVELS.index)
    if level == "sound":
        return Answer(level, f"Well enough. This hardly moves D: {causes_of(warnings)}.")
    causes = causes_of([warning for warning in warnings if warning.severity != "minor"])
    is_yes_or_no = warnings[0].code not in _CAUSES["information"]
    start = "No" if level == "unreliable" else "Not fully"
    return Answer(
        level, f"{start}: {causes}." if is_yes_or_no else f"{causes[0].upper()}{causes[1:]}."
    )


def _headline(level: Level, deciding: Sequence[FitWarning]) -> str:
    if level == "sound":
        return "This estimate is sound."
    if level == "conditional":
        return _filled("This estimate is sound if {priors} {verb}.", deciding[0])
    if level == "uninformative":
        return "The data say almost nothing about N."
    start = "Use this estimate with care" if level == "caution" else "Do not rely on this estimate"
    return f"{start}: {causes_of(deciding)}."
