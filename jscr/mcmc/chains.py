"""Several chains at once: one a thread on a CPU, or vmapped and sharded over devices."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jax.random import wrap_key_data
from jax.stages import Lowered

from jscr.components.pytrees import in_working_types
from jscr.faults import listing
from jscr.mcmc.checkpoint import FORMAT_1_ARRAYS
from jscr.mcmc.chunks import Chunk, advance, advance_batched, unpacked
from jscr.mcmc.devices import Placement, cores, fetched, over_devices, sharding, stand_ins
from jscr.mcmc.interrupts import in_threads
from jscr.mcmc.memory import measured
from jscr.mcmc.programs import Program, compile_together
from jscr.mcmc.sampler import Draw, Sampler
from jscr_kernels.compiling import compiler_options, quick_compile_options

_SLOTS_PER_CHUNK, _MAX_DRAWS_PER_CHUNK = 2**20, 512
_KEYS = "threefry2x32"  # of vmapped chains


class Chains:
    """Must be made and used where `jax.enable_x64` gives the working precision."""

    def __init__(
        self,
        sampler: Sampler,
        placement: Placement,
        seed: int,
        slots: int,
        require_memory: Callable[[Placement, float], None] = lambda *_: None,
    ) -> None:
        """`require_memory` is told the bytes that vmapped chains need, before they take any."""
        self.room, self.sweeps = draws_per_chunk(slots), 0  # the sweeps are of each chain
        self._placement, self._spare = placement, sampler.spare_slots
        self._require_memory = require_memory
        self._take_up(sampler)
        seeds = np.random.SeedSequence(seed).generate_state(4 * placement.chains).reshape(2, -1, 2)
        start_keys, self._keys = (self._dealt(data) for data in seeds)
        if not placement.vectorize:
            self._compile_together(start_keys[0])
        self._states = self._each(_start, None, start_keys)
        self.compile()

    def _take_up(self, sampler: Sampler) -> None:
        placement, sampler = self._placement, in_working_types(sampler)
        if not placement.vectorize:
            self._sampler = jax.device_put(sampler, placement.devices[0])
            return
        lowered, self._draw_shapes = lowered_sweeps(sampler, placement, self.room)
        self._require_memory(placement, measured(lowered.compile))
        self._vmapped_sweeps = lowered.compile()  # JAX has kept it
        self._sampler = jax.device_put(sampler, sharding(placement.devices, split=False))

    def _compile_together(self, key: jax.Array) -> None:
        """Where even the start is new, all the programs of a fit are."""
        sampler, device = self._sampler, self._placement.devices[0]

        def program(function: Callable, **static: Any) -> Any:
            return _compiled(function, self._placement, tuple(static.items()))

        def calls() -> Iterator[tuple[Program, tuple]]:
            state, chunk = start.results(device, sampler, None, key), self._chunk(0, 1, False)
            yield program(_advance, room=self.room), (sampler, chunk, state, key)  # the slowest
            yield start, (sampler, None, key)
            for last in (False, True):
                yield program(_close_window, last=last), (sampler, None, state)

        if not (start := program(_start)).find(sampler, None, key):
            compile_together(calls())

    def _chunk(self, draws: int, thin: int, adapting: bool) -> Chunk:
        return Chunk(np.int32(self.sweeps), np.int32(draws), np.int32(thin), np.bool_(adapting))

    def compile(self) -> None:
        self.advance(0, 1, adapting=False)

    def state(self) -> dict[str, Any]:
        """The keys are left out: a sweep's random numbers follow from the seed and its number."""
        return {"sweeps": self.sweeps, "arrays": by_name(self._gathered(self._states))}

    def restore(self, state: dict[str, Any]) -> None:
        whole = filled_from(state["arrays"], self._gathered(self._states))
        states = [whole]
        if not self._placement.vectorize:
            states = [jax.tree.map(itemgetter(at), whole) for at in range(len(self._states))]
        self._states = jax.device_put(states, jax.tree.map(lambda x: x.sharding, self._states))
        self.sweeps = state["sweeps"]
        self.compile()

    def advance(
        self,
        draws: int,
        thin: int,
        adapting: bool,
        while_waiting: Callable[[], None] = lambda: None,
    ) -> Draw:
        """At most `room` draws of each chain, as NumPy arrays of (chains, draws, ...).

        If `while_waiting` raises, the chains stay as they were before the call.
        """
        chunk = self._chunk(draws, thin, adapting)
        placement, room = self._placement, (("room", self.room),)
        program = (
            self._vmapped_sweeps if placement.vectorize else _compiled(_advance, placement, room)
        )
        calls = self._calls(program, chunk, self._states, self._keys)
        if draws:
            tasks = (partial(_with_draws_fetched, call) for call in calls)
            ended = dict(in_threads(tasks, min(len(calls), cores()), while_waiting))
            results = [ended[at] for at in range(len(calls))]
        else:  # and so compile once, not once in each thread
            results = [_with_draws_fetched(call) for call in calls]
        self._states = [state for state, _ in results]
        self.sweeps += draws * thin
        draw = self._gathered([rows for _, rows in results], slice(draws))
        if self._placement.vectorize:
            draw = unpacked(draw, self._draw_shapes)
        return draw.without_last_slots(self._spare)

    def close_window(self, last: bool) -> None:
        self._states = self._each(_close_window, None, self._states, last=last)

    def settled(self) -> bool:
        return bool(self._gathered([self._sampler.settled(state) for state in self._states]).all())

    def means(self) -> dict[str, np.ndarray]:
        """What the blocks have reported since the last window closed, and `sweeps`, by chain."""
        tunings = (self._sampler.tuning(state) for state in self._states)
        means = [{**tuning.means, "sweeps": tuning.sweeps} for tuning in tunings]
        return dict(self._gathered(means))

    def use(self, sampler: Sampler) -> None:
        """Go on with another sampler, whose chains have the same state."""
        self._take_up(sampler)
        self.compile()

    def _each(self, function: Callable, shared: Any, *own: list, **static: Any) -> list:
        program = _compiled(function, self._placement, tuple(static.items()))
        calls = self._calls(program, shared, *own)
        return [jax.block_until_ready(call()) for call in calls]

    def _calls(self, program: Callable, shared: Any, *own: list) -> list[Callable]:
        """Of `program(sampler, shared, *own)` for every chain. A list has an entry a thread."""
        wide = jax.enable_x64.value

        def call(*arguments: Any) -> Any:
            with jax.enable_x64(wide):  # the setting belongs to a thread
                return program(self._sampler, shared, *arguments)

        return [partial(call, *arguments) for arguments in zip(*own, strict=True)]

    def _dealt(self, key_data: np.ndarray) -> list:
        placement = self._placement
        if placement.vectorize:
            by_chain = sharding(placement.devices, split=True)
            return [wrap_key_data(jax.device_put(key_data, by_chain), impl=_KEYS)]
        # On a CPU Philox is several times quicker, to run and to compile. JAX 0.10 cannot shard it.
        put = partial(jax.device_put, device=placement.devices[0])
        return [wrap_key_data(put(one), impl="philox4x32") for one in key_data]

    def _gathered(self, by_thread: list, rows: Any = ...) -> Any:
        if self._placement.vectorize:
            return jax.tree.map(lambda whole: np.atleast_1d(whole)[:, rows], by_thread[0])
        return jax.tree.map(
            lambda *parts: np.stack([np.asarray(x)[rows] for x in parts]), *by_thread
        )


def draws_per_chunk(slots: int) -> int:
    return int(np.clip(_SLOTS_PER_CHUNK >> slots.bit_length(), 1, _MAX_DRAWS_PER_CHUNK))


def lowered_sweeps(sampler: Sampler, placement: Placement, room: int) -> tuple[Lowered, Draw]:
    """The program that advances vmapped chains, and a draw's shapes. No device is touched."""
    whole, split = (sharding(placement.devices, split) for split in (False, True))
    shared, key = stand_ins(sampler, whole), jax.eval_shape(partial(jax.random.key, 0, impl=_KEYS))
    keys = key.update(shape=(placement.chains,), sharding=split)
    states = stand_ins(_compiled(_start, placement, ()).eval_shape(shared, None, keys), split)
    chunk = Chunk(np.int32(0), np.int32(0), np.int32(1), np.False_)
    program = _compiled(_advance_batched, placement, (("room", room),))
    one = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), states)
    draw = jax.eval_shape(type(sampler).draw, sampler, one)
    return program.lower(shared, chunk, states, keys), draw


def vectorized(function: Callable, placement: Placement) -> Callable:
    """`function(sampler, shared, *own)`, with a leading axis of chains on each of `own`."""

    def on_one_device(common: tuple, own: tuple) -> Any:
        return jax.vmap(partial(function, *common))(*own)

    mapped = over_devices(on_one_device, placement.devices)
    return lambda sampler, shared, *own: mapped((sampler, shared), own)


@cache
def _compiled(function: Callable, placement: Placement, static: tuple) -> Any:
    bound, spare_cores = partial(function, **dict(static)), cores() >= 2 * placement.chains

    def jit() -> Callable:
        options = (
            compiler_options(placement.platform, spare_cores)
            if function in (_advance, _advance_batched)
            else quick_compile_options(placement.platform)
        )
        whole = vectorized(bound, placement) if placement.vectorize else bound
        return jax.jit(whole, compiler_options=options)

    if placement.vectorize:
        return jit()
    return Program(repr((function.__name__, static, spare_cores)), jit)


def _with_draws_fetched(call: Callable) -> tuple[Any, Draw]:
    state, rows = call()
    return state, fetched(rows)


def _start(sampler: Sampler, _: None, key: jax.Array) -> Any:
    return sampler.start(key)


def _advance(sampler: Sampler, chunk: Chunk, chain: Any, key: jax.Array, room: int) -> Any:
    return advance(sampler, chain, key, chunk, room)


def _advance_batched(sampler: Sampler, chunk: Chunk, chain: Any, key: jax.Array, room: int) -> Any:
    return advance_batched(sampler, chain, key, chunk, room)


def _close_window(sampler: Sampler, _: None, chain: Any, last: bool) -> Any:
    return sampler.close_window(chain, last)


class StateMismatch(ValueError):
    """A saved state has not the arrays that these chains have."""


def by_name(state: Any) -> dict[str, Any]:
    """The arrays of a state by their paths in it, such as `population.centers`.

    Checkpoints hold these names, so renaming a field of a chain calls for a new format.
    """
    paths = jax.tree_util.tree_leaves_with_path(state)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in paths}


def filled_from(saved: dict[str, np.ndarray] | list[np.ndarray], fresh: Any) -> Any:
    """A state like `fresh`, with the saved arrays. A list is that of format 1, which had no names.

    Any tuning gives a valid chain, so an entry of it that only one of the two has does no harm.
    """
    wanted = by_name(fresh)
    if isinstance(saved, list):
        names = [name for name in FORMAT_1_ARRAYS if name in wanted]
        if len(names) != len(saved):
            raise StateMismatch(f"it has {len(saved)} arrays, and {len(names)} are needed")
        saved = dict(zip(names, saved, strict=True))
    for name in (x for x in wanted.keys() & saved.keys() if "population" in x.split(".")):
        saved = saved | {name: _lengthened(saved[name], wanted[name].shape)}
    lone = [name for name in wanted.keys() ^ saved.keys() if "tuning" not in name.split(".")]
    unlike = [name for name in wanted.keys() & saved.keys() if not _fits(saved[name], wanted[name])]
    if lone or unlike:
        raise StateMismatch(f"they differ in {listing(sorted(lone + unlike))}")
    leaves = [saved[name].astype(x.dtype) if name in saved else x for name, x in wanted.items()]
    return jax.tree.unflatten(jax.tree.structure(fresh), leaves)


def _lengthened(saved: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A list of animals, (chains, room, ...), which had less padding in earlier releases."""
    if saved.ndim < 2 or len(shape) < 2 or saved.shape[1] >= shape[1]:
        return saved
    return saved.take(np.arange(shape[1]), axis=1, mode="clip")


def _fits(saved: np.ndarray, wanted: Any) -> bool:
    return saved.shape == wanted.shape and np.can_cast(saved.dtype, wanted.dtype)
