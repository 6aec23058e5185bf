"""Marking, unseen status and kinds of trap: what is refused, and in which words."""

import pandas as pd
import pytest
import shapely

import jscr
from jscr.mcmc.identity import identity
from jscr.surveys import build_problem
from tests.surveys.traps.marking_cases import (
    CAPTURES,
    CASES,
    COUNTS,
    HISTORIES,
    config_of,
    records,
    wide,
)

FAR_FIX = pd.DataFrame({"individual": ["a"], "x": [2.9], "y": [0.5]})


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("region", {"marking.region": shapely.box(7, 7, 8, 8)}, "No centre of the state space"),
        (
            "region",
            {
                "marking.region": shapely.box(0, 0, 1, 1),
                "priors.sigma": 0.3,
                "data.telemetry": FAR_FIX,
            },
            "The marked animal 'a' cannot live in it",
        ),
        ("region", {"marking.centroid": [1, 1]}, "marking by region and by centroid"),
        ("region", {"model.marking": "centroid"}, "Nothing describes the centroid"),
        ("region", {"model.detection_from": "marked"}, "modelled together with the unmarked"),
        ("region", {"model.marks": "all", "data.counts": None}, "has no meaning"),
        ("trapping", {"marking.captures": records(CAPTURES[:1])}, "never caught: b"),
        ("centroid, unknown, status unseen", {"priors.psi": 1}, "psi is fixed at 1"),
        ("trapping", {"marking.captures": None}, "has no captures"),
        ("trapping", {"model.marks": "unknown", "model.max_marked": 3}, "their number is known"),
        ("status unseen", {"model.observation": "binary"}, "poisson"),
        ("snares and a camera", {"data.counts": wide(COUNTS)}, "identifies every animal"),
        (
            "snares and a camera",
            {"data.encounters": records(HISTORIES[:, ::-1])},
            "has an identified",
        ),
        ("snares and a camera", {"model.kinds": {"binary": {}}}, "The kind of the trap 'C'"),
        ("snares and a camera", {"model.marks": None}, "Some traps only count"),
    ],
)
def test_what_has_no_meaning_is_refused(name, settings, words):
    with pytest.raises(jscr.InputError, match=words):
        jscr.check(config_of(CASES[name]), settings=settings)


def test_a_run_cannot_be_resumed_with_another_region():
    config = config_of(CASES["region"])
    wider = config.with_settings({"marking.region": shapely.box(0, 0, 3, 1)})
    assert identity(build_problem(config)) != identity(build_problem(wider))
