"""Where each marked animal lives, and which class it is likely to be in."""

import numpy as np
import pandas as pd

from jscr.inference.run import Run
from jscr.problem.problem import Classes


def centers_table(run: Run) -> pd.DataFrame:
    problem, centers = run.problem, run.tally.centers
    survey = problem.survey
    listed = len(survey.individuals)
    records = survey.encounters
    columns = {
        "x": centers.mean[:, 0],
        "y": centers.mean[:, 1],
        "x_sd": centers.sd[:, 0],
        "y_sd": centers.sd[:, 1],
        "correlation": centers.correlation,
        "detections": np.bincount(records.individual, records.count, listed).astype(int),
        "fixes": np.bincount(survey.fixes.individual, minlength=listed),
        **_level_probabilities(problem.classes, run.tally.class_probabilities),
    }
    return pd.DataFrame(columns, index=pd.Index(survey.individuals, name="individual"))


def class_labels(classes: Classes) -> list[str]:
    """Each class by its levels, such as "female, adult"."""
    return [
        ", ".join(factor.labels[level] for factor, level in zip(classes.factors, row, strict=True))
        for row in classes.levels
    ]


def _level_probabilities(classes: Classes, probabilities: np.ndarray) -> dict[str, np.ndarray]:
    return {
        f"probability[{label}]": probabilities[:, classes.levels[:, column] == level].sum(axis=1)
        for column, factor in enumerate(classes.factors)
        for level, label in enumerate(factor.labels)
    }
