"""Compile every example for an H100 and a TPU v5e, tabulate the programs, and hold them to budgets.

Each compiler has an environment of its own, which `make accelerators` installs. It is only ever
loaded in a namespace with no network, because the TPU's looks for a cloud's metadata server.
"""

import argparse
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from itertools import product
from pathlib import Path

import pandas as pd

from benchmarks.accelerators.budgets import breaches
from benchmarks.measures import Row
from benchmarks.recording import RESULTS
from jscr.mcmc.devices import cores

_ROOT = Path(__file__).parents[2]
_CONFIGS = _ROOT / "configs"
_SETTINGS = (
    "JAX_PLATFORMS=cpu",
    "TPU_SKIP_MDS_QUERY=1",
    "TPU_ACCELERATOR_TYPE=v5litepod-4",
    "TPU_WORKER_HOSTNAMES=localhost",
)


def programs() -> list[tuple[str, str]]:
    """Their kinds, and their configs' names."""
    names = sorted(x.relative_to(_CONFIGS).with_suffix("") for x in _CONFIGS.rglob("*.toml"))
    kinds = ["study" if name.parent.name == "studies" else "fit" for name in names]
    return [("study", "counts"), *zip(kinds, map(str, names), strict=True)]


def compiled(compiler: str, kind: str, name: str) -> list[Row]:
    # Only root may make a network namespace, but anyone may be root in a user namespace.
    offline = ["unshare", "-n" if os.geteuid() == 0 else "-rn", "env", *_SETTINGS]
    python, config = _ROOT / f".venv-{compiler}" / "bin" / "python", _CONFIGS / f"{name}.toml"
    command = [python, "-m", "benchmarks.accelerators.compiling", compiler, kind, config]
    done = subprocess.run(
        [*offline, *map(str, command)], cwd=_ROOT, capture_output=True, text=True, check=False
    )
    label = {"compiler": compiler, "kind": kind, "config": name}
    if done.returncode:
        print(f"{compiler}, {kind} {name}:\n{done.stderr[-2000:]}", file=sys.stderr, flush=True)
        return [label | {"compiles": False}]
    print(f"{compiler}, {kind} {name}: compiled", flush=True)
    return [label | {"compiles": True} | json.loads(line) for line in done.stdout.splitlines()]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.accelerators", description=__doc__)
    parser.add_argument("compilers", nargs="+", choices=("cuda", "tpu"))
    parser.add_argument("--only", action="append", metavar="CONFIG", help="records nothing")
    arguments = parser.parse_args()
    wanted = [x for x in programs() if not arguments.only or x[1] in arguments.only]
    if not wanted:
        parser.error("--only names no config. Write it as counts, or plots/distance.")
    with ThreadPoolExecutor(min(cores(), 4)) as pool:
        found = pool.map(lambda x: compiled(x[0], *x[1]), product(arguments.compilers, wanted))
        rows = [row for some in found for row in some]
    table = pd.DataFrame(rows).convert_dtypes()
    for compiler, own in () if arguments.only else table.groupby("compiler"):
        path = RESULTS / f"accelerators-{compiler}.csv"
        own.assign(jax=version("jax")).to_csv(path, index=False, float_format="%.5g")
    print(table.to_string(index=False, float_format="{:.1f}".format))
    if over := [breach for row in rows for breach in breaches(row)]:
        sys.exit("\n".join(over))


if __name__ == "__main__":
    main()
