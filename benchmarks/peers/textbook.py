"""The textbook sampler, compiled for this machine."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.peers import programs
from benchmarks.peers.course import BURN_IN, Course, Lap

_ENDLESS = 10**12


def lap(course: Course, seed: int, seconds: float) -> Lap:
    with tempfile.TemporaryDirectory() as name:
        folder, began = Path(name), time.perf_counter()
        program, source = folder / "textbook", Path(__file__).with_suffix(".c")
        flags = ["-O3", "-march=native", "-ffast-math"]
        subprocess.run(["cc", *flags, source, "-lm", "-o", program], check=True)
        setup = time.perf_counter() - began
        cost = programs.run([program, _ENDLESS, seed], folder, seconds, _survey(course))
        whole_lines = (folder / "printed").read_text().splitlines()[:-1]
    columns = np.loadtxt(whole_lines[int(len(whole_lines) * BURN_IN) :]).T
    return Lap(dict(zip(course.parameters, columns, strict=False)), BURN_IN, setup, *cost)


def _survey(course: Course) -> str:
    left, bottom, right, top = course.bounds
    sizes = course.M, len(course.traps), len(course.records), course.model != "pixels"
    lattice = [len(np.unique(axis)) for axis in course.pixels.T]
    traps = np.column_stack([course.traps, course.counts, course.effort]).ravel()
    space = course.sigma_max, left, right, bottom, top, *lattice
    numbers = np.concatenate([sizes, space, traps, course.records.ravel(), course.cover])
    return " ".join(map(str, numbers))
