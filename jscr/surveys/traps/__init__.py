"""Surveys by traps: capture-recapture, mark-resight, and counts of unmarked animals."""

from dataclasses import replace

from jscr.surveys.kind import SurveyKind, lazily
from jscr.surveys.traps.building import build_trap_problem

KIND = SurveyKind(
    describes=lambda config: True,
    read=build_trap_problem,
    build_sampler=lazily(f"{__name__}.samplers:build_sampler"),
    checks=lazily(f"{__name__}.checks:TrapChecks"),
    simulator=lazily(f"{__name__}.simulator:TrapSimulator"),
    likelihood=lazily(f"{__name__}.integrated.likelihood:likelihood_search"),
    log_density=lazily(f"{__name__}.log_density:TrapLogDensity"),
)
# Only a simulation says so in its config. A survey's tables show how many sessions it has.
SIMULATED_SESSIONS = replace(
    KIND,
    describes=lambda config: config.design is not None and config.design.sessions is not None,
    simulator=lazily(f"{__name__}.simulator.sessions:SessionsSimulator"),
)
