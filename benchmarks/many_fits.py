"""The memory of one process after each of many fits, each with a different M. Linux only."""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

import jscr
from benchmarks.measures import Row
from benchmarks.recording import record
from benchmarks.surveys import grid_counts

_FIRST_M = 40
_SHORT = {"sampler.warmup": 50, "sampler.draws": 50, "output.check_draws": 8}
_EACH_M_APART = {"sampler.algorithm": "latent"}  # other samplers round M, and share their code


def many_fits(fits: int) -> Iterator[Row]:
    config = jscr.simulate(grid_counts(16)).config
    for number in range(1, fits + 1):
        jscr.fit(config, settings={"model.M": _FIRST_M + number, **_SHORT, **_EACH_M_APART})
        yield {
            "fit": number,
            "mappings": Path("/proc/self/maps").read_bytes().count(b"\n"),
            "resident_mb": psutil.Process().memory_info().rss / 1e6,
        }


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.many_fits", description=__doc__)
    parser.add_argument("--fits", type=int, default=60)
    os.environ["JSCR_CACHE"] = ""  # so that every fit compiles, and the user's cache is not filled
    rows = []
    for row in many_fits(parser.parse_args().fits):
        print(*row.values(), flush=True)
        rows.append(row)
    record("many-fits", rows)


if __name__ == "__main__":
    main()
