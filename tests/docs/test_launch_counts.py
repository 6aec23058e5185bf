"""The counting of launches and waits, on a small program in the form that XLA dumps."""

import pytest

from benchmarks.accelerators.budgets import breaches
from benchmarks.accelerators.launches import Cost, read_thunks, sweep_cost

SEQUENCE = """\
001: kCopy kCopy
002: kWhile
condition:
    003: kCustomKernel compare
  body:
    004: kCustomKernel add
    005: kWhile
condition:
        006: kCustomKernel compare
      body:
        007: kCustomKernel add
        008: kDynamicSliceFusion params=1
            009: kCopy kCopy
    010: kCopy kCopy
011: kCopy kCopy
"""
METADATA = """
profile_annotation: "while.1"
    thunk_id: 2
profile_annotation: "while.2"
    thunk_id: 5
"""
LOOPS = """
  %while.1 = (s32[]) while(%t), metadata={{op_name="jit(f)/vmap(sweeps)/while"}}
  %while.2 = (s32[]) while(%t), metadata={{op_name="jit(f)/vmap(sweeps)/while/body/{}"}}{}
"""
SOUND = {"compiler": "cuda", "kind": "fit", "config": "large", "compiles": True, "callbacks": 0}
SOUND |= {"algorithm": "tiled", "continuous": "metropolis", "precision": "float32"}
SOUND |= {"float64": False, "atomic_sums": 0, "launches": 200, "waits": 1}


@pytest.mark.parametrize(
    ("scope", "trips", "expected"),
    [
        ("while", ', backend_config={"known_trip_count":{"n":"12"}}', Cost(3 + 12 * 2, 0)),
        ("while", "", Cost(3 + 2 + 2, 2)),
        ("unserved/while", "", Cost(3 + 1, 1)),
    ],
    ids=["known trips", "unknown trips", "rare"],
)
def test_a_loop_costs_by_its_trips(scope, trips, expected):
    assert sweep_cost(read_thunks(SEQUENCE, METADATA, LOOPS.format(scope, trips))) == expected


@pytest.mark.parametrize(
    "change",
    [
        {"launches": 201},
        {"waits": 2},
        {"compiles": False},
        {"callbacks": 1},
        {"float64": True},
        {"atomic_sums": 1},
        {"algorithm": "integrated"},
    ],
    ids=str,
)
def test_each_budget_can_be_broken(change):
    assert not list(breaches(SOUND))
    assert len(list(breaches(SOUND | change))) == 1
