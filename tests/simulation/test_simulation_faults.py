"""A simulation's bad input is refused with its cause, before anything is compiled."""

from pathlib import Path

import pytest

import jscr
from jscr.config import load_config

CONFIGS = Path(__file__).parents[2] / "configs"
LINE = {"n": 5, "spacing": 1}

CASES = [
    ("counts", {"truth.sigma": None}, 'no value for "sigma"'),
    ("counts", {"truth.N": None}, "no value for N"),
    ("counts", {"truth.sigmma": 1}, "Did you mean sigma?"),
    ("counts", {"truth.p0": 0.5}, "The model has no p0"),
    ("counts", {"truth.sigma[male]": 1}, "sigma has one value"),
    ("counts", {"truth.sigma": 0}, "above 0"),
    ("counts", {"truth.N": 2.5}, "whole number"),
    ("counts", {"truth.N": 1e12}, "cannot be simulated"),
    ("counts", {"truth.psi": 0.5}, "It has N and psi"),
    ("counts", {"truth.N": None, "truth.psi": 0.5}, "from how many slots"),
    ("counts", {"model.M": 39}, "N is 40, above M = 39"),
    ("counts", {"design": None}, "no survey to simulate"),
    ("counts", {"design.grid": None}, "no traps to simulate"),
    ("counts", {"design.occasions": None}, "how many occasions"),
    ("counts", {"design.collared": 2}, "none can be collared"),
    ("counts", {"design.unidentified": "trap"}, "Unidentified records need"),
    ("counts", {"design.factors": {"sex": ["f", "m"]}}, "No formula uses sex"),
    ("counts", {"data.effort": "effort.csv"}, "Move it to [design]"),
    ("home-range", {"truth.D": -1}, "0 or more"),
    ("home-range", {"truth.D": 500}, "above M = 200"),
    ("bernoulli", {"truth.p0": 1.2}, "from 0 to 1"),
    ("known-marks", {"truth.m": 61}, "Lower m, or raise N"),
    ("known-marks", {"truth.m": None}, "no value for m"),
    ("known-marks", {"truth.N": 15, "model.M": 15}, "15 slots are for marked"),
    ("known-marks", {"model.c": "~ occasion"}, "Add [design] unidentified"),
    ("telemetry", {"design.collared": 16}, "at most 15 animals are marked"),
    ("telemetry", {"design.fixes": 10**9}, "GB"),
    ("unknown-marks", {"model.max_marked": 19}, "above max_marked"),
    ("unknown-marks", {"model.M": 90}, "M - max_marked is 30"),
    ("unknown-marks", {"truth.N": 50, "truth.m": None, "truth.psi_marked": 0.5}, "may be drawn"),
    ("capture-recapture", {"truth.m": 5}, "no number of marked animals"),
    ("cut", {"truth.m": 0}, "No animal is marked"),
    ("sex", {"truth.sigma[mael]": 1}, "Did you mean sigma[male]?"),
    ("sex", {"truth.share[male]": 0.6}, "add up to 1.2"),
    ("detection-covariates", {"design.occasions": 4}, "[design] occasions"),
    ("detection-covariates", {"design.traps": "absent.csv"}, "absent.csv"),
    ("pixels", {"model.density": "~ canpy"}, "canopy"),
]


def faults_of(name, settings):
    config = load_config(CONFIGS / f"{name}.toml")
    if "design" in settings:
        config, settings = jscr.Config(**config.sections() | settings), {}
    with pytest.raises(jscr.InputError) as caught:
        jscr.simulate(config, settings=settings)
    return [str(fault) for fault in caught.value.faults]


@pytest.mark.parametrize(("name", "settings", "words"), CASES, ids=[case[2] for case in CASES])
def test_one_slip_gives_one_fault(name, settings, words, monkeypatch):
    monkeypatch.delattr("jscr.surveys.traps.simulator.simulator_for")
    (fault,) = faults_of(name, settings)
    assert words in fault


def test_two_layouts_are_refused():
    with pytest.raises(jscr.InputError, match="It has grid and line"):
        jscr.simulate({"design": {"grid": {"nx": 2, "ny": 2, "spacing": 1}, "line": LINE}})


def test_all_faults_come_together_with_their_rows():
    settings = {"truth.lam0": None, "truth.sigma": -1, "truth.m": 70, "design.collared": 71}
    faults = faults_of("telemetry", settings)
    assert len(faults) == 4
    assert all(fault.startswith("telemetry.toml [") and ", row " in fault for fault in faults)


def test_a_rate_beyond_counting_is_refused():
    (fault,) = faults_of("counts", {"truth.lam0": 1e30})
    assert "too extreme" in fault
