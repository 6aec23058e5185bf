"""JAGS, through its command line."""

import math
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.peers import programs
from benchmarks.peers.course import BURN_IN, Course, Lap

_MODELS = Path(__file__).with_name("jags_models")
_PILOT_ITERATIONS = 20


def lap(course: Course, seed: int, seconds: float) -> Lap:
    """JAGS writes its draws only at the end, so a pilot finds how many fit in the time."""
    if not shutil.which("jags"):
        raise SystemExit("JAGS is not installed. benchmarks/README.md says how to install it.")
    with tempfile.TemporaryDirectory() as name:
        folder, on_pixels = Path(name), course.model == "pixels"
        data, first = _on_pixels(course) if on_pixels else _with_centres(course, seed)
        first |= {"sigma": (course.bounds[2] - course.bounds[0]) / 15, "lam0": 0.4, "psi": 0.2}
        generator = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {seed}\n'
        shutil.copy(_MODELS / ("pixels.bug" if on_pixels else "centres.bug"), folder / "model.bug")
        (folder / "data.R").write_text(_dump(data | {"M": course.M, "sigma_max": course.sigma_max}))
        (folder / "first.R").write_text(_dump(first) + generator)
        setup, pilot = (_run(course, folder, n) for n in (2, _PILOT_ITERATIONS + 2))
        each = max(pilot.cpu_seconds - setup.cpu_seconds, 0.01) / _PILOT_ITERATIONS
        cost = _run(course, folder, math.ceil(seconds / each))
        values = np.loadtxt(folder / "CODAchain1.txt", usecols=1)
        spans = map(str.split, (folder / "CODAindex.txt").read_text().splitlines())
        draws = {name: values[int(start) - 1 : int(end)] for name, start, end in spans}
    spent = cost.seconds - setup.seconds, cost.cpu_seconds - setup.cpu_seconds
    return Lap(draws, BURN_IN, setup.seconds, *spent, cost.peak_gb)


def _run(course: Course, folder: Path, iterations: int) -> programs.Cost:
    """JAGS adapts during the burn-in, and keeps no draws of it."""
    adapting = max(int(iterations * BURN_IN), 1)
    script = [
        'model in "model.bug"',
        'data in "data.R"',
        "compile, nchains(1)",
        'parameters in "first.R"',
        "initialize",
        f"update {adapting}",
        *(f"monitor {name}" for name in course.parameters),
        f"update {iterations - adapting}",
        "coda *",
    ]
    (folder / "script").write_text("\n".join(script) + "\nexit\n")
    return programs.run(["jags", "script"], folder)


def _with_centres(course: Course, seed: int) -> tuple[dict[str, Any], dict[str, Any]]:
    marked, (seen,) = len(course.records), np.nonzero(course.records.any(1))
    unmarked = course.M - marked
    groups = np.array_split(np.arange(1, unmarked + 1), round(math.sqrt(unmarked)))
    data = {
        **dict(zip(("left", "bottom", "right", "top"), course.bounds, strict=True)),
        "x": course.traps[:, 0],
        "y": course.traps[:, 1],
        "J": len(course.traps),
        "effort": course.effort,
        "counts": course.counts,
        "total": course.counts.sum(),
        "size": course.counts.sum(),
        "m": marked,
        "records": course.records.sum(1),
        "seen": len(seen),
        "who": seen + 1,
        "history": course.records[seen],
        "trials": course.records[seen].sum(1),
        "groups": len(groups),
        "first": [group[0] for group in groups],
        "last": [group[-1] for group in groups],
        "ones": np.ones(len(groups)),
    }
    sx, sy = course.first_centers(seed).T
    return data, {"sx": sx, "sy": sy, "z": np.arange(unmarked) % 3 == 0}


def _on_pixels(course: Course) -> tuple[dict[str, Any], dict[str, Any]]:
    distances = course.squared_distances()
    data = {
        "distances": distances,
        "spread": course.records @ distances.T,
        "effort": course.effort,
        "cover": course.cover,
        "n": len(course.records),
        "total": course.records.sum(),
        "zero": 0,
    }
    return data, {"beta": 0}


def _dump(values: dict[str, Any]) -> str:
    """As R's `dump` writes them: arrays go column by column."""
    lines = []
    for name, value in values.items():
        array = np.asarray(value, float)
        text = f"c({', '.join(map(str, array.ravel('F')))})"
        if array.ndim > 1:
            text = f"structure({text}, .Dim = c{array.shape})"
        lines += [f'"{name}" <- {text}\n'] * bool(array.size)
    return "".join(lines)
