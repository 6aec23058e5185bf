"""How jscr's cost grows with traps, M, pixels and sessions."""

from collections.abc import Iterator

from benchmarks.measures import Row, apart, simulated, time_fit, time_sweeps
from benchmarks.surveys import grid_counts, pixel_captures, yearly_survey
from jscr.surveys.traps.problem import TrapProblem


def slots(device: str) -> Iterator[Row]:
    """One survey of 100 traps, with increasing M."""
    for M in (200, 2_000, 20_000):
        problem, truth = apart(simulated, grid_counts(100).with_settings({"model.M": M}))
        row = apart(time_sweeps, problem, 5000, warmup=750, device=device)
        yield _size(problem, truth) | row


def sweeps(device: str) -> Iterator[Row]:
    """The cost of a sweep, up to a million slots."""
    for traps, warmup, timed in ((1e3, 750, 2000), (1e4, 750, 200), (1e5, 50, 20), (5e5, 50, 5)):
        problem, truth = apart(simulated, grid_counts(int(traps)))
        settings = {"algorithm": _for_large_surveys(device), "warmup": warmup, "device": device}
        yield _size(problem, truth) | apart(time_sweeps, problem, timed, **settings)


def pixels(device: str) -> Iterator[Row]:
    """The mean cost per sweep, over enough sweeps to include several exact draws of the pixels."""
    for wanted in (10_000, 100_000):
        problem, _ = apart(simulated, pixel_captures(wanted))
        sweep = apart(time_sweeps, problem, 4000, algorithm="latent", warmup=150, device=device)
        fit = apart(time_fit, problem, algorithm="latent", device=device)
        whole = {f"fit_{key}": fit[key] for key in ("ess", "seconds", "peak_gb")}
        yield {"pixels": len(problem.space.lattice.cells)} | sweep | whole


def sessions(device: str) -> Iterator[Row]:
    """Ten times as many of one design. The narrow buffer makes `integrated` refine its grid."""
    for marks, buffer in (("none", 2.4), ("known", 2.4), ("all", 2.4), ("all", 2.0)):
        algorithm = "integrated" if marks == "all" else "marginal"
        for count in (4, 40):
            problem, _ = apart(simulated, yearly_survey(count, marks, buffer))
            settings = {"algorithm": algorithm, "warmup": 100, "device": device}
            row = apart(time_sweeps, problem, 16_000 // count, **settings)
            yield {"marks": marks, "buffer": buffer, "sessions": count} | row


def algorithms(device: str) -> Iterator[Row]:
    """Where `local` overtakes `marginal`."""
    for traps in (500, 1000, 2000):
        problem, truth = apart(simulated, grid_counts(traps))
        for algorithm in ("marginal", "local", "tiled"):
            ess = 100 if algorithm == "tiled" else 300
            row = apart(time_fit, problem, algorithm=algorithm, min_ess=ess, device=device)
            yield _size(problem, truth) | row


def fits(device: str) -> Iterator[Row]:
    """Whole fits, and the largest again in float64."""
    runs: list[tuple[int, Row]] = [(1_000, {"min_ess": 400}), (10_000, {"min_ess": 400})]
    if device != "tpu":
        runs.append((10_000, {"precision": "float64", "warmup": 750, "draws": 2000}))
    for traps, settings in runs:
        problem, truth = apart(simulated, grid_counts(traps))
        row = apart(
            time_fit, problem, algorithm=_for_large_surveys(device), device=device, **settings
        )
        yield _size(problem, truth) | row


def _for_large_surveys(device: str) -> str:
    return "local" if device == "cpu" else "tiled"


def _size(problem: TrapProblem, truth: dict[str, float]) -> Row:
    return {"traps": len(problem.survey.traps), "true_N": int(truth["N"]), "M": problem.M}
