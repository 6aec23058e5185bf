"""The figures that the terminal and the report open with, in the unit that the user asked for."""

from typing import NamedTuple

import pandas as pd

from jscr.components.parameters import base_name
from jscr.config import Config
from jscr.config.values import DENSITY_UNITS
from jscr.results.summary import readable_estimates, readable_summary
from jscr.results.units import DENSITIES, density_unit

_IN_ITS_UNIT = (
    "mean",
    "sd",
    "mode",
    "q2.5",
    "q50",
    "q97.5",
    "mcse",
    "estimate",
    "se",
    "lower",
    "upper",
)


class ShownUnit(NamedTuple):
    words: str
    factor: float  # by which the densities of the files are multiplied

    @classmethod
    def of(cls, config: Config) -> "ShownUnit":
        wanted = config.output.density_unit
        if wanted is None or not config.data.units or config.space.segments is not None:
            return cls(density_unit(config), 1.0)
        return cls(*DENSITY_UNITS[wanted])


class Estimate(NamedTuple):
    label: str
    value: str
    unit: str
    interval: str

    def __str__(self) -> str:
        return f"{self.label}: {f'{self.value} {self.unit}'.strip()} ({self.interval})."


def is_of_draws(summary: pd.DataFrame) -> bool:
    return "q50" in summary


def interval_columns(summary: pd.DataFrame) -> list[str]:
    """Of the estimate, and of the two ends of its interval."""
    return ["q50", "q2.5", "q97.5"] if is_of_draws(summary) else ["estimate", "lower", "upper"]


def density_rows(summary: pd.DataFrame) -> pd.DataFrame:
    """The row of D, or one for each session. Empty if the model has no density."""
    return summary[summary.index.map(base_name) == "D"]


def in_shown_unit(summary: pd.DataFrame, config: Config) -> pd.DataFrame:
    shown, columns = summary.copy(), [name for name in summary if name in _IN_ITS_UNIT]
    shown.loc[summary.index.map(base_name).isin(DENSITIES), columns] *= ShownUnit.of(config).factor
    return shown


def shown_rows(summary: pd.DataFrame, config: Config) -> dict[str, dict[str, str]]:
    """Each parameter's row, as text."""
    as_text = readable_summary if is_of_draws(summary) else readable_estimates
    return as_text(in_shown_unit(summary, config))


def density_kind(summary: pd.DataFrame) -> str:
    """Maximum likelihood knows only the mean of N."""
    return "realized" if is_of_draws(summary) else "expected"


def headline(summary: pd.DataFrame, config: Config) -> list[Estimate]:
    """Density comes first. Of several sessions, it is that of the first and of the last."""
    kind, unit = density_kind(summary).capitalize(), ShownUnit.of(config).words
    sessions = [name for name in summary.index if name.startswith("D[")]
    labels = {"D": (f"{kind} density, D", unit)}
    labels |= {
        x: (f"{kind} density in session {x[2:-1]}", unit) for x in sessions[:1] + sessions[-1:]
    }
    labels["N"] = f"{kind} abundance, N", "animals"
    movement = "tau" if "tau" in summary.index else "sigma"
    labels[movement] = f"Scale of movement, {movement}", config.data.units or ""
    rows = shown_rows(summary[summary.index.isin(labels)], config)
    found = []
    for name in filter(rows.__contains__, labels):
        value, low, high = (rows[name][column] for column in interval_columns(summary))
        is_known = summary.loc[name, "sd" if is_of_draws(summary) else "se"] == 0
        interval = "no uncertainty" if is_known else f"95% interval {low} to {high}"
        found.append(Estimate(labels[name][0], value, labels[name][1], interval))
    return found


def headline_note(summary: pd.DataFrame) -> str:
    if density_rows(summary).empty:
        return "Estimates are posterior medians."
    if is_of_draws(summary):
        return (
            "Estimates are posterior medians. Realized density is the number of activity centres "
            "in the state space over its area. D_expected is its expectation."
        )
    return "Expected density is that of the process behind this population, as secr reports it."


def interval_span(summary: pd.DataFrame) -> float | None:
    """The ratio of the ends of D's interval, or of N's. Of several sessions, the median."""
    rows = density_rows(summary)
    if rows.empty:
        rows = summary[summary.index == "N"]
    _, low, high = rows[interval_columns(summary)].to_numpy().T
    ratios = pd.Series(high[low > 0] / low[low > 0])
    return float(ratios.median()) if 1 < ratios.median() < float("inf") else None
