"""Make the stored work of a release, with that release's own code. See README.md here."""

import json
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import jax
import pandas as pd

import jscr
from jscr.mcmc.chains import Chains

BASE = {
    "design": {"grid": {"nx": 4, "ny": 4, "spacing": 1}, "occasions": 3},
    "space": {"buffer": 1.5},
    "truth": {"N": 14, "sigma": 0.6, "lam0": 0.5},
    "model": {"M": 40},
    "priors": {"sigma": "Gamma(16, 25)", "lam0": "Gamma(6, 12)"},
    "sampler": {"seed": 3, "chains": 2, "warmup": 100, "draws": 60},
    "output": {"map_cells": 16, "check_draws": 8},
}
KNOWN = {"model.marks": "known", "truth.m": 6}
NO_TRAPS = dict.fromkeys(["truth.sigma", "truth.lam0", "priors.sigma", "priors.lam0"])
COLLARS = {"model.marks": "all", "truth.lam0": 0.2, "design.collared": 8, "design.fixes": 3}
PIXELS = pd.DataFrame([(x, y, x - y) for x in range(3) for y in range(3)], columns=["x", "y", "z"])
SURVEYS = {
    "marginal": {},
    "dated": {"model.lam0": "~ occasion"},
    "tiled": KNOWN | {"sampler.algorithm": "tiled", "design.collared": 2, "design.fixes": 3},
    "latent": KNOWN
    | {"sampler.algorithm": "latent", "sampler.continuous": "nuts"}
    | {"design.unidentified": "trap", "truth.c": 0.7}
    | {"design.status_unseen": True, "truth.omega": 0.2},
    "cut": KNOWN | {"model.detection_from": "marked"},
    "collars": COLLARS,
    "plots": NO_TRAPS
    | {"design.radius": 0.45, "model.observation": "binomial", "truth.tau": 0.4, "truth.p": 0.6},
    "points": NO_TRAPS
    | dict.fromkeys(["design.grid", "design.occasions", "space.buffer", "model.M"])
    | {"design.points": True, "space.pixels": PIXELS, "space.pixel_size": 1}
    | {"model.density": "~ z", "truth.beta_density": 0.5},
    "identified": {"model.marks": "all"},
}
STUDY = {
    "design": {"traps": "traps.csv", "occasions": 3},
    "space": {"buffer": 1.5},
    "truth": {"from_prior": True},
    "model": {"M": 40},
    "priors": {"sigma": "Gamma(16, 25)", "lam0": "Gamma(6, 12)", "psi": "Beta(3, 4)"},
    "sampler": {"seed": 3, "min_ess": 100},
    "study": {"replicates": 6, "batch": 2},
}


def survey(name):
    simulated = jscr.simulate(BASE, settings=SURVEYS[name])
    simulated.save(name)
    for unused in "truth.csv", "true_centers.csv":
        Path(name, unused).unlink()
    if name == "dated":
        counts = Path(name, "counts.csv")
        days = "2020-05-11,2020-05-12,2020-05-13"
        counts.write_text(counts.read_text().replace("occ1,occ2,occ3", days))
    if name == "collars":
        found = simulated.survey
        assert set(found.fixes.individual) - set(found.encounters.individual)
    if name == "identified":
        animals = pd.read_csv(f"{name}/individuals.csv")
        animals["sex"] = [("female", "male")[at % 2] for at in animals.index]
        animals.to_csv(f"{name}/individuals.csv", index=False)


def checkpoint(name):
    """Stopped in sampling. `arrays.json` has what the release called each array of a chain."""
    state, names = Chains.state, []

    def noting_names(chains):
        paths = jax.tree_util.tree_leaves_with_path(chains._states[0])
        names[:] = [jax.tree_util.keystr(path, simple=True, separator=".") for path, _ in paths]
        return state(chains)

    def stop(progress):
        if progress.phase == "sampling" and progress.fraction >= 0.3:
            raise SystemExit

    with patch.object(Chains, "state", noting_names):
        try:
            jscr.fit(f"{name}/config.toml", out=f"{name}/unfinished", progress=stop)
        except SystemExit:
            Path(name, "arrays.json").write_text(json.dumps(names) + "\n")


def results():
    settings = {"output.check_draws": 120}
    for name in "identified", "collars":
        jscr.fit(f"{name}/config.toml", out=f"{name}/mcmc", settings=settings)
        jscr.fit(f"{name}/config.toml", out=f"{name}/ml", method="ml")
    by_sex = {"model.sigma": "~ sex"}
    jscr.fit("identified/config.toml", out="identified/ml-sex", method="ml", settings=by_sex)


def half_a_study(name, settings):
    Path(name).mkdir()
    shutil.copy("marginal/traps.csv", name)
    config = jscr.Config(**STUDY).with_settings({"design.traps": f"{name}/traps.csv", **settings})
    Path(name, "study.toml").write_text(config.to_toml(Path(name)))
    jscr.study(f"{name}/study.toml", f"{name}/half")
    half = Path(name, "half")
    for gone in max((half / "batches").iterdir()), *half.glob("*.csv"), half / "report.html":
        gone.unlink()


def publish(scratch, target):
    """Without the lock files, or the name of the folder that the work was made in."""
    shutil.copytree(scratch, target, ignore=shutil.ignore_patterns(".*"))
    for path in (path for path in target.rglob("*") if path.is_file()):
        if path.suffix in (".json", ".html"):
            path.write_bytes(path.read_bytes().replace(bytes(scratch), b"/surveys"))
        assert bytes(scratch) not in path.read_bytes(), path


def main(target):
    with (
        tempfile.TemporaryDirectory() as scratch,
        chdir(scratch),
        patch("jscr.mcmc.chains._MAX_DRAWS_PER_CHUNK", 20),
        patch(
            "jscr.results.report.page.render_report", lambda *_: "<p>Left out, for its size.</p>\n"
        ),
    ):
        for name in SURVEYS:
            survey(name)
            if name != "identified":
                checkpoint(name)
        results()
        half_a_study("study", {})
        collared = {"model.marks": "all", "design.collared": 2, "design.fixes": 3}
        half_a_study("study-collars", collared | {"study.replicates": 4})
        publish(Path(scratch).resolve(), target)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve() / jscr.__version__)
