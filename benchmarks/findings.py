"""The simulation studies that docs/findings.md reports."""

import argparse
import time
from pathlib import Path

import jscr
from benchmarks.measures import Row, apart
from benchmarks.recording import record

_ROOT = Path(__file__).parents[1]
_STUDIES = {"marks": "N", "cut": "N", "spacing": "N", "marking": "D", "bursts": "N"}


def time_study(name: str) -> list[Row]:
    """An interrupted study resumes, and `seconds` then covers only the last part."""
    began = time.perf_counter()
    result = jscr.study(_ROOT / f"configs/studies/{name}.toml", _ROOT / "out/studies" / name)
    table = result.summary().assign(seconds=time.perf_counter() - began)
    return table[table["parameter"] == _STUDIES[name]].to_dict("records")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.findings", description=__doc__)
    parser.add_argument("--only", choices=_STUDIES, action="append", help="may be repeated")
    for name in parser.parse_args().only or _STUDIES:
        record(f"study-{name}", apart(time_study, name))


if __name__ == "__main__":
    main()
