"""Compile one config for one kind of accelerator, and print a row of JSON for each program.

It runs in a compiler's own environment, with no network. See `__main__`.
"""

import json
import re
import socket
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
from jax.experimental.topologies import get_topology_desc
from jax.stages import Lowered

import jscr
from benchmarks.accelerators.launches import read_dump, sweep_cost
from benchmarks.measures import Row
from jscr.components.pytrees import in_working_types
from jscr.config import load_config
from jscr.mcmc.chains import draws_per_chunk, lowered_sweeps
from jscr.mcmc.devices import sharded
from jscr.mcmc.memory import compiled_memory
from jscr.problem.problem import Plan
from jscr.simulation.simulated import simulated_problem
from jscr.study.programs import lowered_batch
from jscr.study.running import read_experiments
from jscr.surveys import build_sampler

REPLICATES = 1000
_DEVICE_COUNTS = 1, 4
_H100 = Path(__file__).with_name("h100.txtpb")
_SCATTER = re.compile(r"= \(?f\d+\[.* scatter\(.*to_apply=%([\w.\-]+)")


def absent_devices(compiler: str) -> tuple[Any, ...]:
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("The TPU's compiler looks for a metadata server. Run `make accelerators`.")
    if compiler == "tpu":
        return tuple(get_topology_desc("v5e:2x2", "tpu").devices)
    target = _H100.read_text()
    return tuple(get_topology_desc("h100", "cuda", target_config=target, topology="1x1x4").devices)


def fit_programs(config: Path, devices: tuple[Any, ...]) -> Iterator[tuple[Row, Lowered]]:
    problem = simulated_problem(jscr.simulate(config))
    plan = Plan.of(problem, devices[0].platform)
    with jax.enable_x64(plan.precision == "float64"):
        sampler = in_working_types(build_sampler(problem, plan, False)[0])
        for count in _DEVICE_COUNTS:
            placement = sharded(devices[:count], None)
            lowered, _ = lowered_sweeps(sampler, placement, draws_per_chunk(problem.M))
            yield _described(plan, count), lowered


def study_programs(config: Path, devices: tuple[Any, ...]) -> Iterator[tuple[Row, Lowered]]:
    """Of the study's first setting."""
    experiment = read_experiments(load_config(config, {"study.replicates": REPLICATES}))[0]
    with experiment.computing():
        replicate = experiment.replicate(batched=True)
        for count in _DEVICE_COUNTS:
            lowered, _ = lowered_batch(replicate, devices[:count], REPLICATES)
            yield _described(experiment.plan, count), lowered


def _described(plan: Plan, devices: int) -> Row:
    return {"devices": devices, **vars(plan)}


def measure(lowered: Lowered, compiler: str) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        # Autotuning would time kernels on the device.
        options: Any = {"xla_gpu_autotune_level": 0, "xla_dump_to": folder}
        compiled = lowered.compile(options if compiler == "cuda" else None)
        optimized, source = compiled.as_text() or "", lowered.as_text()
        row: Row = {
            "mb": compiled_memory(compiled) / 1e6,
            "callbacks": len(
                re.findall(r"custom_call @\w*callback|stablehlo\.(send|recv)", source)
            ),
            "float64": bool(re.search(r"[<x]f64>", source)),
        }
        if compiler == "cuda":
            cost = sweep_cost(read_dump(Path(folder), optimized))
            row |= {**cost._asdict(), "atomic_sums": atomic_sums(optimized)}
    return row


def atomic_sums(optimized: str) -> int:
    """Scatters that add floats whose places may repeat. The order of their sums varies."""

    def adds(name: str) -> bool:
        body = re.search(rf"^%{re.escape(name)} \(.*?^}}", optimized, re.MULTILINE | re.DOTALL)
        return body is not None and " add(" in body[0]

    scatters = _SCATTER.finditer(optimized)
    return sum("unique_indices=true" not in x[0] and adds(x[1]) for x in scatters)


def main(compiler: str, kind: str, config: str) -> None:
    programs = study_programs if kind == "study" else fit_programs
    for row, lowered in programs(Path(config), absent_devices(compiler)):
        print(json.dumps(row | measure(lowered, compiler)), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
