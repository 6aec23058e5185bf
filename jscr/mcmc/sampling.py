"""From a problem to its draws."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from jscr.mcmc.chains import StateMismatch
from jscr.mcmc.checkpoint import Checkpoint, State
from jscr.mcmc.devices import Placement, computing_on, place
from jscr.mcmc.interrupts import held_termination, holding_one_interrupt
from jscr.mcmc.launch_model import accelerator_pays
from jscr.mcmc.memory import require_memory
from jscr.mcmc.phases import Runner, Sampling, WarmUp
from jscr.mcmc.run import Ending, Progress, Run, Sample
from jscr.mcmc.sampler import SamplerBuilder
from jscr.problem.problem import Plan, Problem

_SECONDS_TO_STOP = 4.0  # seconds that a request to stop waits for the sweeps in hand
_FINISHED = ("converged", "fixed")
_log = logging.getLogger(__name__)
Derive = Callable[[Sample], dict[str, np.ndarray]]


def sample(
    problem: Problem,
    build_sampler: SamplerBuilder,
    on_progress: Callable[[Progress], None] | None = None,
    placement: Placement | None = None,
    *,
    checkpoint: Checkpoint | None = None,
    derive: Derive = lambda _: {},
) -> Run:
    """Warm up the chains, and sample until they reach the config's target.

    Ctrl-C ends the run with what has been drawn, and is passed on if that is nothing.

    Args:
        problem: What is fitted.
        build_sampler: That of the problem's kind of survey.
        on_progress: Called between chunks of sweeps.
        placement: Where the chains run. By default it follows from the config.
        checkpoint: The run writes to it, and goes on from it if it has been read.
        derive: Gives further reported quantities, which are too costly to find at every look. They
            are found when the rest have reached the target, and must reach it too.
    """
    settings, saved = problem.config.sampler, checkpoint.resumed if checkpoint else None
    if saved:  # their number was chosen from the cores, and this machine may have others
        settings = settings.model_copy(update={"chains": saved["how"]["chains"]})
    with problem.config.locating():
        pays = saved["how"]["device"] != "cpu" if saved else accelerator_pays(problem)
        placement = placement or place(settings, pays)
        plan = Plan.of_a_fit(problem, placement.platform)
        if checkpoint and saved:
            plan = _stored_plan(checkpoint, saved["how"], placement.platform)
    if not placement.vectorize:
        require_memory(problem, plan, placement)
    report = on_progress or (lambda _: None)
    with computing_on(placement.devices[0], plan.precision):
        return _Fit(problem, build_sampler, plan, placement, report, checkpoint).run(derive)


def _stored_plan(checkpoint: Checkpoint, how: dict[str, Any], platform: str) -> Plan:
    """A chain's state is that of one sampler, whatever `auto` would now choose."""
    if (how["precision"], platform) == ("float64", "tpu"):
        fault = "Its chains are in float64, which a TPU lacks."
        raise checkpoint.refused(fault, 'Set [sampler] device = "cpu".')
    if how["device"] != platform:
        _log.warning(
            "The run began on a %s and goes on with a %s. Its draws are valid, but will differ "
            "from an unbroken run's.",
            *(how["device"].upper(), platform.upper()),
        )
    return Plan(how["algorithm"], how["continuous"], how["precision"])


class _Fit:
    """Warm-up and then sampling, which can be stopped and saved wherever they report progress."""

    def __init__(
        self,
        problem: Problem,
        build_sampler: SamplerBuilder,
        plan: Plan,
        placement: Placement,
        on_progress: Callable[[Progress], None],
        checkpoint: Checkpoint | None,
    ) -> None:
        self._on_progress, self._checkpoint = on_progress, checkpoint
        self._how = {**asdict(plan), "device": placement.platform, "chains": placement.chains}
        self._interrupt = threading.Event()
        self._asked_to_stop: float | None = None
        saved = (checkpoint.resumed if checkpoint else None) or {}
        try:
            self._runner = Runner(
                problem,
                build_sampler,
                plan,
                placement,
                self._between_chunks,
                saved.get("runner"),
                self._while_sweeping,
            )
        except StateMismatch as error:
            assert checkpoint is not None
            fault = f"Its chains do not fit this jscr's sampler: {error}."
            raise checkpoint.refused(fault, "Resume with the jscr that wrote it.") from None
        self._earlier_seconds: dict[str, float] = saved.get("seconds", {})
        self._resumptions = saved.get("resumptions", -1) + 1
        self._warm_up = WarmUp(self._runner, self._save_before_shortening)
        self._sampling: Sampling | None = None
        self._warmup_seconds: float | None = None
        if saved:
            self._warm_up.restore(saved["warm_up"])
        if saved.get("sampling"):
            self._begin_sampling().restore(saved["sampling"])

    def run(self, derive: Derive) -> Run:
        with holding_one_interrupt() as self._interrupt:
            if self._sampling is None:
                self._warm_up.run()
            sampling = self._sampling or self._begin_sampling()
            try:
                while True:
                    ending: Ending = sampling.run()
                    self._save()
                    draws = sampling.store.scalars.joined()
                    if ending in _FINISHED and not self._runner.review(draws):
                        sampling = self._begin_sampling()
                        continue
                    run = self._outcome(sampling, ending)
                    derived = derive(run) if ending == "converged" else {}
                    if not (derived and sampling.goes_on_for(derived)):
                        return replace(run, draws=run.draws | derived)
            except KeyboardInterrupt:
                if not sampling.store.scalars.kept:
                    raise
        return self._outcome(sampling, "interrupted")

    def _begin_sampling(self) -> Sampling:
        self._warmup_seconds = self._runner.elapsed - self._runner.compile_seconds
        self._sampling = Sampling(self._runner, self._warm_up.thin, self._save_before_shortening)
        return self._sampling

    def _between_chunks(self, progress: Progress) -> None:
        if progress.phase == "compiling":
            self._on_progress(progress)
            return
        try:
            self._on_progress(progress)
            if self._must_stop():
                raise KeyboardInterrupt
        except BaseException:
            self._save()
            raise
        if self._checkpoint and self._checkpoint.due:
            self._save()

    def _while_sweeping(self) -> None:
        """Sweeps that take too long are given up. The state is still that from before them."""
        if not self._must_stop():
            return
        self._asked_to_stop = self._asked_to_stop or time.monotonic()
        if time.monotonic() - self._asked_to_stop >= _SECONDS_TO_STOP:
            self._save()
            raise KeyboardInterrupt

    def _must_stop(self) -> bool:
        return self._interrupt.is_set() or held_termination() is not None

    def _save(self) -> None:
        if self._checkpoint:
            self._checkpoint.write(self._state())

    def _save_before_shortening(self) -> None:
        """Checkpoint before `max_seconds` shortens the run, which a resumed one then makes good."""
        self._save()
        self._checkpoint = None

    def _state(self) -> State:
        return {
            "how": self._how,
            "runner": self._runner.state(),
            "warm_up": self._warm_up.state(),
            "sampling": self._sampling.state() if self._sampling else None,
            "seconds": self._seconds(),
            "resumptions": self._resumptions,
        }

    def _seconds(self) -> dict[str, float]:
        runner = self._runner
        running = runner.elapsed - runner.compile_seconds
        warmup = running if self._warmup_seconds is None else self._warmup_seconds
        own = {
            "compile": runner.compile_seconds,
            "warmup": warmup,
            "sampling": running - warmup,
            "sampling_cpu": runner.sampling_cpu,
        }
        return {name: value + self._earlier_seconds.get(name, 0) for name, value in own.items()}

    def _outcome(self, sampling: Sampling, ending: Ending) -> Run:
        runner, store, seconds = self._runner, sampling.store, self._seconds()
        means, earlier = runner.chains.means(), self._earlier_seconds
        problem, kept = runner.problem, [own.kept() for own in store.sessions]
        how: dict[str, Any] = {name: x for name, x in self._how.items() if name != "chains"}
        run = Run(
            problem=problem,
            draws=store.reported(),
            deviates=store.deviates(),
            **kept[0],
            ending=ending,
            **how,
            sweeps=runner.chains.sweeps * runner.chain_count,
            warmup_sweeps=self._warm_up.sweeps,
            thin=sampling.thin,
            seconds=seconds,
            acceptance=_acceptance(runner, means),
            divergences=round(float((means["divergent"] * means["sweeps"]).sum())),
            grid=runner.grid_check(),
            resumptions=self._resumptions,
            earlier_seconds=sum(earlier.get(name, 0) for name in ("compile", "warmup", "sampling")),
        )
        if not problem.sessions:
            return run
        each = zip(problem.parts, problem.divided(run.draws), kept, strict=True)
        parts = (replace(run, problem=part, draws=draws, **own) for part, draws, own in each)
        return replace(run, sessions=tuple(parts))


def _acceptance(runner: Runner, means: dict) -> dict[str, float]:
    """Of the kinds of step that were made."""
    rates = {"birth_death": means["flip"], "move": means["move"], "center": means["center"]}
    rates["nuts"] = means["nuts"]
    rates["metropolis"] = means["walk"][:, list(runner.sampler.walked)]
    return {name: float(values.mean()) for name, values in rates.items() if values.any()}
