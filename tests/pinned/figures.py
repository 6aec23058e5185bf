"""What every example config gives for a fixed seed. `make pin` records it in `figures.json`.

The figures say nothing about whether jscr is right. They show that a change which was meant to
leave the results alone did so. Record them again after a change that is meant to move them.
"""

import json
from pathlib import Path

import jax
import numpy as np

import jscr
from tests.support.example_configs import EXAMPLES, FOLDER

FILE = Path(__file__).with_name("figures.json")
SHORT_RUN = {"sampler.warmup": 30, "sampler.draws": 50, "sampler.chains": 2}
# `auto` would leave these samplers out.
RUNS = {
    **{name: (name, {}) for name in EXAMPLES},
    "counts, tiled": ("counts", {"sampler.algorithm": "tiled"}),
    "binary, latent": ("binary", {"sampler.algorithm": "latent"}),
    "capture-recapture, latent": ("capture-recapture", {"sampler.algorithm": "latent"}),
    "everything, tiled": ("everything", {"sampler.algorithm": "tiled"}),
    "counts, local": ("counts", {"sampler.algorithm": "local"}),
}
WITH_A_DENSITY = [
    name for name in EXAMPLES if not name.startswith(("cut", "plots/", "sessions", "decline"))
]


def simulated(name):
    return jscr.simulate(FOLDER / f"{name}.toml")


def survey_figures(simulation):
    """The truth, and for each table a sum that depends on the order of its rows."""
    figures = dict(simulation.truth)
    tables = {"centers": simulation.centers, **simulation.config.sections()["data"]}
    for key, table in tables.items():
        if hasattr(table, "select_dtypes"):
            values = table.select_dtypes("number").to_numpy(float).ravel()
            figures[key] = np.nansum(values * (1 + np.arange(len(values)) % 7))
    return figures


def density_figures(name):
    """The log-density at its initial point, and its slope in each parameter."""
    density = jscr.log_density(simulated(name).config)
    value, slopes = jax.jit(jax.value_and_grad(density))(*density.initial)
    return {"value": float(value)} | {key: float(np.ravel(x)[0]) for key, x in slopes.items()}


def short_fit(run):
    name, settings = RUNS[run]
    return jscr.fit(simulated(name).config, settings=SHORT_RUN | settings)


def fit_figures(result):
    """Posterior means, and the mean log-likelihood of each kind of record."""
    logs = {name: term.sum() / term[..., 0].size for name, term in result.log_likelihood.items()}
    means = result.summary()["mean"]
    means = means[~means.index.str.startswith("esa")]  # it follows from the others
    return means.to_dict() | {f"log_likelihood[{n}]": x for n, x in logs.items()}


def recorded():
    return json.loads(FILE.read_text())


def record():
    def rounded(figures):
        return {name: float(f"{float(value):.6g}") for name, value in figures.items()}

    figures = {
        "jax": jax.__version__,
        "surveys": {name: rounded(survey_figures(simulated(name))) for name in EXAMPLES},
        "densities": {name: rounded(density_figures(name)) for name in WITH_A_DENSITY},
        "fits": {run: rounded(fit_figures(short_fit(run))) for run in RUNS},
    }
    FILE.write_text(json.dumps(figures, indent=1) + "\n")


if __name__ == "__main__":
    record()
