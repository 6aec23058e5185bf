"""The simulated examples, which need no download: a count survey, and camera field files."""

from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd

from jscr.data.writing import table_text
from jscr.faults import refusal
from jscr_kernels.half_normal import log_half_normal

# The camera survey. Lengths are in metres.
_SIDE, _SPACING, _BUFFER, _DAYS = 10, 300, 900, 42
_FOXES, _SIGMA, _DAILY_RATE = 40, 200, 0.08
_CORNER = np.array([512_000, 5_650_000])  # in UTM zone 31N
_FIRST_DAY = pd.Timestamp("2025-09-01")


def survey_files(source: Path | None, base_url: str | None) -> dict[str, str]:
    """The simulated count survey that ships with the package, as text by file name."""
    _refuse_source(source)
    folder = resources.files("jscr.examples") / "simulated_survey"
    names = ("traps.csv", "counts.csv", "config.toml")
    return {name: (folder / name).read_text(encoding="utf-8") for name in names}


def camera_files(source: Path | None, base_url: str | None) -> dict[str, str]:
    """A simulated camera survey as camtrapR's station and record tables, by file name."""
    _refuse_source(source)
    generator = np.random.default_rng(1)
    xy = _SPACING * np.indices((_SIDE, _SIDE)).reshape(2, -1).T
    xy += generator.integers(-40, 40, xy.shape)
    names = np.array([f"S{number:03}" for number in range(1, len(xy) + 1)])
    # One camera in ten failed on some day, and stayed down.
    failed = np.where(np.arange(len(xy)) % 10 == 3, generator.integers(5, _DAYS, len(xy)), np.nan)
    stations = pd.DataFrame(
        {
            "Station": names,
            "utm_x": xy[:, 0] + _CORNER[0],
            "utm_y": xy[:, 1] + _CORNER[1],
            "Setup_date": _dates(np.zeros(len(xy))),
            "Retrieval_date": _dates(np.full(len(xy), _DAYS)),
            "Problem1_from": _dates(failed),
            "Problem1_to": _dates(failed * 0 + _DAYS),
        }
    )
    centres = generator.uniform(-_BUFFER, (_SIDE - 1) * _SPACING + _BUFFER, (_FOXES, 2))
    detected = np.exp(log_half_normal(((centres[:, None] - xy) ** 2).sum(-1), _SIGMA))
    rates = {"Red fox": _DAILY_RATE * detected.sum(0), "Roe deer": np.full(len(xy), 0.02)}
    records = pd.concat(
        _photographs(generator, names, rate, np.fmin(failed, _DAYS + 0.5)).assign(Species=species)
        for species, rate in rates.items()
    ).sort_values(["Station", "DateTimeOriginal"])
    return {"stations.csv": table_text(stations), "records.csv": table_text(records)}


def _refuse_source(source: Path | None) -> None:
    if source is not None:
        problem = "A simulated example comes with jscr, and has no original file."
        raise refusal(str(source), problem, "Leave out --from.")


def _photographs(
    generator: np.random.Generator, names: np.ndarray, rates: np.ndarray, until: np.ndarray
) -> pd.DataFrame:
    """Cameras are set at noon. A visit leaves up to three photographs, some seconds apart."""
    station = np.repeat(np.arange(len(names)), generator.poisson(rates * (until - 0.5)))
    seconds = 86_400 * generator.uniform(0.5, until[station])
    visit = np.repeat(np.arange(len(station)), generator.integers(1, 4, len(station)))
    times = _FIRST_DAY + pd.to_timedelta(seconds[visit] + generator.uniform(0, 60, len(visit)), "s")
    written = times.strftime("%Y-%m-%d %H:%M:%S")
    return pd.DataFrame({"Station": names[station[visit]], "DateTimeOriginal": written})


def _dates(days: np.ndarray) -> pd.Index:
    return (_FIRST_DAY + pd.to_timedelta(days, "D")).strftime("%d/%m/%Y")
