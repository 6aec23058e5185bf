"""The page for R's users, run by R as it is printed."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jscr
from tests.support.r import needs_r, run_r

PAGE = (Path(__file__).parents[2] / "docs" / "from-r.md").read_text(encoding="utf-8")
PACKAGES = 'stopifnot(c("coda", "terra", "reticulate") %in% rownames(installed.packages()))'
WHAT_R_GOT = """
stopifnot(is.mcmc.list(chains), result$converged)
write.csv(summary(chains)$statistics, "coda.csv")
write.csv(as.data.frame(density, xy = TRUE), "terra.csv", row.names = FALSE)
cells <- read.csv("fit/density.csv")
from_cells <- rast(cells[c("x", "y", "realized")], type = "xyz")
stopifnot(all.equal(c(values(from_cells)), c(values(density[["realized"]])), tolerance = 1e-6))

config$data$counts[1, 2] <- NA  # an integer's, which reticulate passes as a number
stopifnot(python$check(config, as_dict = TRUE)$effort == 719)
config$model$M <- -1
stopifnot(grepl("[model] M", tryCatch(python$fit(config), error = conditionMessage), fixed = TRUE))
"""


@needs_r
def test_r_gets_the_same_posterior_by_either_way(tmp_path):
    if subprocess.run(["Rscript", "-e", PACKAGES], capture_output=True).returncode:
        pytest.skip("R lacks coda, terra or reticulate")
    code = "".join(re.findall(r"```r\n(.*?)```", PAGE, re.DOTALL))
    here = Path(sys.executable).parent.as_posix()
    run_r(code.replace("~/jscr/.venv/bin", here) + WHAT_R_GOT, tmp_path)

    fit, again = jscr.load(tmp_path / "fit"), jscr.load(tmp_path / "again")
    pd.testing.assert_frame_equal(fit.draws(), again.draws())
    summary, coda = fit.summary(), pd.read_csv(tmp_path / "coda.csv", index_col=0)
    assert summary.loc["N", "q2.5"] < 50 < summary.loc["N", "q97.5"]
    assert coda["Mean"].to_dict() == pytest.approx(summary["mean"].to_dict())
    ours, terra = (
        table.round({"x": 3, "y": 3}).sort_values(["x", "y"])[["x", "y", "realized"]]
        for table in (fit.density(), pd.read_csv(tmp_path / "terra.csv"))
    )
    np.testing.assert_allclose(terra, ours, rtol=1e-5)
