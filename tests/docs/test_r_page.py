"""The page for R's users, run by R as it is printed."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jscr
from tests.support.manual import text_of
from tests.support.r import needs_r, run_r

pytestmark = needs_r
PAGE = text_of("docs/from-r.md")
BY_THE_COMMAND, THROUGH_RETICULATE = (
    "".join(re.findall(r"```r\n(.*?)```", part, re.DOTALL))
    for part in PAGE.split("## Through reticulate")
)
WHAT_R_GOT = """
stopifnot(is.mcmc.list(chains))
write.csv(summary(chains)$statistics, "coda.csv")
write.csv(as.data.frame(density, xy = TRUE), "terra.csv", row.names = FALSE)
cells <- read.csv("fit/density.csv")
from_cells <- rast(cells[c("x", "y", "realized")], type = "xyz")
stopifnot(all.equal(c(values(from_cells)), c(values(density[["realized"]])), tolerance = 1e-6))
save(programs, traps, counts, file = "so-far.RData")
"""
WHAT_PYTHON_GOT = """
stopifnot(result$converged)
config$data$counts[1, 2] <- NA  # an integer's, which reticulate passes as a number
stopifnot(python$check(config, as_dict = TRUE)$effort == 719)
config$model$M <- -1
stopifnot(grepl("[model] M", tryCatch(python$fit(config), error = conditionMessage), fixed = TRUE))
"""


def require(package, version="0.0"):
    code = f'stopifnot(packageVersion("{package}") >= "{version}")'
    if subprocess.run(["Rscript", "-e", code], capture_output=True).returncode:
        pytest.skip(f"R lacks {package} {version} or later")


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    require("coda")
    require("terra")
    folder, here = tmp_path_factory.mktemp("r"), Path(sys.executable).parent.as_posix()
    run_r(BY_THE_COMMAND.replace("~/jscr/.venv/bin", here) + WHAT_R_GOT, folder)
    return folder


def test_coda_and_terra_read_what_the_command_wrote(fitted):
    fit = jscr.load(fitted / "fit")
    summary, coda = fit.summary(), pd.read_csv(fitted / "coda.csv", index_col=0)
    assert summary.loc["N", "q2.5"] < 50 < summary.loc["N", "q97.5"]
    assert coda["Mean"].to_dict() == pytest.approx(summary["mean"].to_dict())
    ours, terra = (
        table.round({"x": 3, "y": 3}).sort_values(["x", "y"])[["x", "y", "realized"]]
        for table in (fit.density(), pd.read_csv(fitted / "terra.csv"))
    )
    np.testing.assert_allclose(terra, ours, rtol=1e-5)


def test_reticulate_gives_the_same_draws(fitted):
    # Until 1.33 it imported `imp`, which Python 3.12 removed.
    require("reticulate", "1.33" if sys.version_info >= (3, 12) else "1.28")
    run_r('load("so-far.RData")\n' + THROUGH_RETICULATE + WHAT_PYTHON_GOT, fitted)
    by_command, again = (jscr.load(fitted / name).draws() for name in ("fit", "again"))
    pd.testing.assert_frame_equal(by_command, again)
