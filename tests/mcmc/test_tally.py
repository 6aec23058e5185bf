import numpy as np
import pytest
import shapely

from jscr.mcmc.run import Animals, AnimalTotals
from tests.support.made_up_runs import count_problem, made_up_animals, marked_problem, traps_table


def part(animals, draws):
    return Animals(animals.centers[draws], animals.present[draws], animals.classes[draws])


def test_cell_totals_match_a_table_of_every_draw():
    problem = count_problem()
    animals = made_up_animals(problem, [0, 150, 30, 200, 7])
    tally = AnimalTotals(problem)
    tally.add(part(animals, slice(0, 2)))
    tally.add(part(animals, slice(0, 0)))
    tally.add(part(animals, slice(2, 5)))
    inside = (np.abs(animals.centers[:, :, None] - tally.grid.middles) < 50).all(axis=-1)
    table = (inside & animals.present[..., None]).sum(axis=1)
    assert tally.draws == 5
    assert tally.cell_mean.sum() == pytest.approx(387 / 5)
    np.testing.assert_allclose(tally.cell_mean, table.mean(axis=0))
    np.testing.assert_allclose(tally.cell_sd, table.std(axis=0, ddof=1))


def test_merged_chains_keep_millimetres_at_utm_magnitudes():
    problem = marked_problem(data__traps=traps_table(shift=(500_000, 6_000_000)))
    animals = made_up_animals(problem, np.full(300, 20))
    noise = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -1], [-1, 4]], 300) / 1000
    animals.centers[:, 0] = problem.survey.xy[0] + noise
    merged, first, second = AnimalTotals(problem), AnimalTotals(problem), AnimalTotals(problem)
    first.add(part(animals, slice(0, 100)))
    second.add(part(animals, slice(100, 300)))
    for other in (AnimalTotals(problem), first, second):
        merged.merge(other)
    np.testing.assert_allclose(merged.centers.mean, animals.centers[:, :3].mean(axis=0), rtol=1e-14)
    np.testing.assert_allclose(merged.centers.sd[0], noise.std(axis=0, ddof=1), rtol=1e-4)
    assert merged.centers.correlation[0] == pytest.approx(np.corrcoef(noise.T)[0, 1], abs=1e-4)
    assert merged.class_probabilities.tolist() == [[1, 0], [0, 1], [1, 0]]
    assert merged.cell_mean.sum() == pytest.approx(20)


def test_a_centre_on_a_shared_border_counts_in_one_region():
    regions = {"west": shapely.box(-350, -350, 100, 650), "east": shapely.box(100, -350, 650, 650)}
    centers = np.tile([[0.0, 0.0], [100.0, 0.0], [300.0, 0.0]], (3, 1, 1))
    present = np.array([[1, 1, 1], [1, 0, 0], [0, 0, 0]], dtype=bool)
    tally = AnimalTotals(count_problem(output__regions=regions))
    counts = tally.add(Animals(centers, present, np.zeros((3, 3), dtype=int)))
    assert {name: values.tolist() for name, values in counts.items()} == {
        "N[west]": [1, 1, 0],
        "N[east]": [2, 0, 0],
    }
