"""The wall time of whole commands, as a user waits for them."""

import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measures import Row
from benchmarks.peers import programs

_JSCR = [sys.executable, "-m", "jscr"]
_SEEDS = range(1, 6)


def time_command(config: Path, cache: Path, min_ess: int, seed: int = 1) -> programs.Cost:
    with tempfile.TemporaryDirectory() as name:
        settings = "--set", f"sampler.min_ess={min_ess}", "--set", f"sampler.seed={seed}"
        words = ["env", f"JSCR_CACHE={cache}", *_JSCR, "fit", config, "--out", "fit", *settings]
        return programs.run(words, Path(name))


def starts(config: Path) -> Iterator[Row]:
    """Each seed is fitted to an ESS of 400 with an empty compilation cache, and then again."""
    costs: dict[str, list[programs.Cost]] = {"cold fit": [], "warm fit": [], "jscr --help": []}
    for seed in _SEEDS:
        with tempfile.TemporaryDirectory() as name:
            for kind in ("cold fit", "warm fit"):
                costs[kind].append(time_command(config, Path(name), 400, seed))
            costs["jscr --help"].append(programs.run([*_JSCR, "--help"], Path(name)))
    for command, each in costs.items():
        seconds = [cost.seconds for cost in each]
        yield {
            "command": command,
            "median_seconds": statistics.median(seconds),
            "least_seconds": min(seconds),
            "most_seconds": max(seconds),
            "peak_gb": max(cost.peak_gb for cost in each),
        }
