"""The wall time of whole commands, as a user waits for them."""

import shutil
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measures import Row
from benchmarks.peers import programs

_JSCR = [sys.executable, "-m", "jscr"]
_SEEDS = range(1, 6)


def time_command(config: Path, folder: Path, sampler: Row) -> programs.Cost:
    """The results go to `fit` in the folder, and the compilation cache is there too."""
    settings = [x for key, value in sampler.items() for x in ("--set", f"sampler.{key}={value}")]
    shutil.rmtree(folder / "fit", ignore_errors=True)
    command = [*_JSCR, "fit", config, "--out", "fit", *settings]
    return programs.run(["env", f"JSCR_CACHE={folder / 'cache'}", *command], folder)


def starts(config: Path, device: str) -> Iterator[Row]:
    """Each seed is fitted to an ESS of 400 with an empty compilation cache, and then again."""
    costs: dict[str, list[programs.Cost]] = {"cold fit": [], "warm fit": [], "jscr --help": []}
    for seed in _SEEDS:
        sampler = {"min_ess": 400, "seed": seed, "device": device}
        with tempfile.TemporaryDirectory() as name:
            for kind in ("cold fit", "warm fit"):
                costs[kind].append(time_command(config, Path(name), sampler))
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
