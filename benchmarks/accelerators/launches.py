"""A sweep's kernel launches and waits for the host, from what XLA's CUDA backend dumps.

The backend lists the steps that it will run, which it calls thunks. It reads the condition of a
branch back to the host, and that of a loop before each trip, unless the trips were known when it
compiled.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from jscr.mcmc.chunks import SWEEPS
from jscr_kernels.rates import UNSERVED

_STEP = re.compile(r"( *)(\d+): (k\w+)")
_PART = re.compile(r" *(condition|body|branch|true_branch|false_branch)\w*:")
_NAMED = re.compile(r'profile_annotation: "([^"]*)"\s+thunk_id: (\d+)')
_LOOP = re.compile(r"%(\S+) = .* while\(.*")


class Cost(NamedTuple):
    launches: int = 0  # of kernels, library calls and copies
    waits: int = 0

    def plus(self, other: "Cost", times: int = 1) -> "Cost":
        return Cost(self.launches + times * other.launches, self.waits + times * other.waits)


@dataclass
class Thunk:
    kind: str
    scope: str = ""  # of a loop, as JAX names it
    trips: int | None = None  # of a loop, if the compiler knows them
    parts: list[list["Thunk"]] = field(default_factory=list)  # a condition and a body, or branches

    def walk(self) -> Iterator["Thunk"]:
        yield self
        for part in self.parts:
            for thunk in part:
                yield from thunk.walk()

    @property
    def cost(self) -> Cost:
        """A loop of unknown length is taken to make one trip, and none if it is for rare cases."""
        parts = [_total(part) for part in self.parts]
        if self.kind == "kConditional":
            return max(parts).plus(Cost(waits=1))
        if self.kind != "kWhile":
            return parts[0] if parts else Cost(launches=1)
        condition, body = parts
        if self.trips is not None:
            return Cost().plus(body, self.trips)
        trips = 0 if UNSERVED in self.scope else 1
        return Cost().plus(body, trips).plus(condition.plus(Cost(waits=1)), trips + 1)


def _total(thunks: list[Thunk]) -> Cost:
    total = Cost()
    for thunk in thunks:
        total = total.plus(thunk.cost)
    return total


def sweep_cost(program: Thunk) -> Cost:
    """Of one trip of the loop over sweeps. That loop's own wait is not among the waits."""
    (loop,) = (x for x in program.walk() if re.search(rf"{SWEEPS}\)*/while$", x.scope))
    return _total([*loop.parts[0], *loop.parts[1]])


def read_dump(folder: Path, optimized: str) -> Thunk:
    """`optimized` is the compiled program's text, which has its loops' names and trips."""
    (sequence,), (metadata,) = (folder.glob(f"*.thunk_{x}.txt") for x in ("sequence", "metadata"))
    return read_thunks(sequence.read_text(), metadata.read_text(), optimized)


def read_thunks(sequence: str, metadata: str, optimized: str) -> Thunk:
    names = {int(number): name for name, number in _NAMED.findall(metadata)}
    loops = {found[1]: found[0] for found in _LOOP.finditer(optimized)}
    program = Thunk("kSequential")
    unfinished, begins_part = [(-1, program)], False
    for line in sequence.splitlines():
        if not (step := _STEP.match(line)):
            begins_part |= bool(_PART.match(line))
            continue
        depth, thunk = len(step[1]), Thunk(step[3])
        if thunk.kind == "kWhile":
            text = loops[names[int(step[2])]]
            scope = re.search(r'op_name="([^"]*)"', text)
            trips = re.search(r'"known_trip_count":{"n":"(\d+)"', text)
            thunk.scope, thunk.trips = scope[1] if scope else "", int(trips[1]) if trips else None
        while unfinished[-1][0] >= depth:
            unfinished.pop()
        if begins_part or not unfinished[-1][1].parts:
            unfinished[-1][1].parts.append([])
        unfinished[-1][1].parts[-1].append(thunk)
        unfinished.append((depth, thunk))
        begins_part = False
    return program
