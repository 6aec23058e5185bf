"""jscr against other programs, and how its cost scales with traps, M, pixels and replicates."""

import argparse
from collections.abc import Callable
from functools import partial

from benchmarks.examples import examples, starts
from benchmarks.growth import algorithms, fits, pixels, sessions, slots, sweeps
from benchmarks.measures import Row
from benchmarks.peers.contest import peers
from benchmarks.race import race
from benchmarks.rates import rates
from benchmarks.recording import record
from benchmarks.studies import studies


def main() -> None:
    growth = slots, sweeps, pixels, sessions, algorithms, fits
    suites: dict[str, Callable] = {
        f.__name__: f for f in (peers, race, starts, examples, rates, *growth, studies)
    }
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--only", choices=suites, action="append", help="may be repeated")
    parser.add_argument("--device", choices=("cpu", "gpu", "tpu"), default="cpu")
    parser.add_argument(
        "--seconds", type=float, default=45, help="per survey, for each other program"
    )
    arguments = parser.parse_args()
    suites["peers"] = partial(peers, seconds=arguments.seconds)
    for name in arguments.only or suites:
        rows: list[Row] = []
        for row in suites[name](arguments.device):
            rows.append(row)
            record(name, rows, arguments.device)


if __name__ == "__main__":
    main()
