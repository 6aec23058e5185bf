"""Make a stored result of each method, with every kind of term that a prediction needs."""

import sys
from pathlib import Path
from unittest.mock import patch

import pandas as pd

import jscr
from jscr.results.saved import FORMAT_VERSION

PIXELS = pd.DataFrame(
    [(x, y, (3 * x + y) % 5) for x in range(-1, 5) for y in range(-1, 5)], columns=["x", "y", "z"]
)
SURVEY = {
    "design": {"grid": {"nx": 4, "ny": 4, "spacing": 1}, "occasions": 3},
    "space": {"pixels": PIXELS, "pixel_size": 1},
    "truth": {"N": 40, "sigma": 0.6, "lam0": 0.5},
    "model": {"marks": "all", "M": 120},
    "sampler": {"warmup": 100, "draws": 20},
    "output": {"check_draws": 8},
}
FORMULAS = {
    "ml": {"model.density": "~ ns(z, df=2) + scale(x)", "model.lam0": "~ b + occasion"},
    "mcmc": {"model.density": "~ log(z + 1) + gp(x, y, k=3)", "model.lam0": "~ (1 | occasion)"},
}
COVARIATES = pd.DataFrame({"x": [0, 2.5], "y": [1, 3], "z": [0.5, 4], "b": [0, 1], "occasion": "3"})


def main(target):
    config = jscr.simulate(SURVEY).config  # whose tables are in memory, so that it names no path
    with patch("jscr.results.report.page.render_report", lambda *_: "<p>Left out.</p>\n"):
        for method, formulas in FORMULAS.items():
            result = jscr.fit(config, method=method, settings=formulas)
            result.save(target / method)
            (target / method / ".jscr.lock").unlink(missing_ok=True)
            result.predict(COVARIATES).to_csv(target / f"predicted-{method}.csv", index=False)
    COVARIATES.to_csv(target / "covariates.csv", index=False)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve() / f"results-{FORMAT_VERSION}")
