"""Whole commands on the book's surveys. Each is downloaded once, into out/examples."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import jscr
from benchmarks.measures import Row
from benchmarks.starting import starts as time_starts
from benchmarks.starting import time_command

_FOLDER = Path(__file__).parents[1] / "out" / "examples"


def example(name: str) -> Path:
    config = _FOLDER / name / "config.toml"
    return config if config.exists() else Path(jscr.example(name, config.parent))


def examples(device: str) -> Iterator[Row]:
    """From a cold start, to the ESS that each one's config asks for."""
    for name in ("parula", "raccoons", "salamanders", "wolverine", "geese"):
        with tempfile.TemporaryDirectory() as scratch:
            cost = time_command(example(name), Path(scratch), {"device": device})
            run = json.loads(Path(scratch, "fit", "run.json").read_text())
            ess = pd.read_csv(Path(scratch, "fit", "summary.csv"))["ess_bulk"].min()
        yield {"example": name, "algorithm": run["algorithm"], "ess": ess, **cost._asdict()}


def starts(device: str) -> Iterator[Row]:
    return time_starts(example("parula"), device)
