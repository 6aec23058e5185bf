"""The manual's examples are run as they are printed, and its links followed."""

import inspect
import json
import re
import shutil
import tomllib
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import typer

import jscr
import jscr_kernels
from jscr.cli.application import app
from jscr.config import Config
from tests.support.manual import ROOT, blocks, commands, run_command, run_python, text_of
from tests.support.monte_carlo import assert_means

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("[bcd]*/*.md")])
NOTEBOOK = "docs/notebook.ipynb"
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def test_the_tutorial_finds_the_true_density(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, block in blocks("docs/tutorial.md", "sh|toml"):
        if language == "toml":
            with Path("fox/config.toml").open("a", encoding="utf-8") as config:
                config.write(block)
        for words in commands(block):
            run_command(words)
    summary = jscr.load("fox/fit").summary()
    assert summary.loc["D", "q2.5"] < 2 < summary.loc["D", "q97.5"]
    assert summary.loc["sigma", "q2.5"] < 200 < summary.loc["sigma", "q97.5"]
    assert "home_range" in Path("fox/fit/report.html").read_text(encoding="utf-8")


def test_the_readme_shows_the_simulated_surveys_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = jscr.example("simulated", ".")
    ((_, minimal),) = blocks("README.md", "toml")
    Path("survey.toml").write_text(minimal, encoding="utf-8")
    assert "144: T001" in jscr.check("survey.toml")
    shutil.copy(config, "survey.toml")  # the config of `make run`
    result = run_python("README.md")["result"]
    ((_, shown),) = blocks("README.md", "text")
    assert result.verdict.headline in shown
    medians = dict(re.findall(r", (\w+): ([\d.]+)", shown))
    assert list(medians) == ["D", "N", "sigma"]
    for name, median in medians.items():
        row = result.summary().loc[name]
        assert float(median) == pytest.approx(row["q50"], abs=0.35 * row["sd"])


def test_the_notebook_finds_the_truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")  # no window, whatever the platform
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    made = {}
    for cell in json.loads(text_of(NOTEBOOK))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), made)
    made["plt"].close(made["figure"])
    rows = made["summary"].loc[["N", "D", "sigma", "lam0"]]
    assert rows["truth"].between(rows["q2.5"], rows["q97.5"]).all()
    assert jscr.load("survey/fit").verdict.headline in text_of(NOTEBOOK)


def test_the_notebook_was_run_in_order_and_stores_no_error_or_path():
    cells = [x for x in json.loads(text_of(NOTEBOOK))["cells"] if x["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    for output in (output for cell in cells for output in cell["outputs"]):
        assert output["output_type"] != "error"
        assert output.get("name") != "stderr"
        text = "".join(output.get("text") or output["data"]["text/plain"])
        assert not re.search(r"(^|\s)(/\w+/|[A-Z]:\\)", text)


def test_the_formula_example():
    made = {}
    exec(blocks("docs/developing.md", "python")[-1][1], made)
    assert made["design"].columns == ("log(canopy)", "habitat[forest]")


def test_the_files_that_developers_are_sent_to_exist():
    text = (ROOT / "docs" / "developing.md").read_text(encoding="utf-8")
    paths = re.findall(r"`(\w+/[\w/]*(?:\.py)?)`", text)
    assert len(paths) > 20
    assert not [x for x in paths if not ((ROOT / x).exists() or (ROOT / "jscr" / x).exists())]


def test_every_public_name_is_in_the_api_reference_and_has_a_docstring():
    text = text_of("docs/python-api.md")
    assert "`jscr.__version__`" in text
    for package in jscr, jscr_kernels:
        for name in set(package.__all__) - {"__version__"}:
            assert re.search(rf":: {package.__name__}\.{name}\b", text), name
            assert getattr(package, name).__doc__, name
    assert "inclusion indicators" in jscr_kernels.inclusion_gibbs.__doc__


def test_the_classes_that_public_functions_return_are_in_the_api_reference():
    functions = filter(inspect.isfunction, (getattr(jscr, name) for name in jscr.__all__))
    hints = " ".join(str(function.__annotations__["return"]) for function in functions)
    returned = set(re.findall(r"\b[A-Z]\w+", hints)) - {"Any", "Path"}
    listed = set(re.findall(r"autoclass:: [\w.]+\.(\w+)", text_of("docs/python-api.md")))
    assert {"Result", "Comparison"} <= returned <= listed


def test_the_readme_lists_the_sites_pages_in_the_same_parts():
    trees = re.findall(r":caption: (.*)\n:hidden:\n([^`]*)", text_of("docs/index.md"))
    site = {part: pages.split() for part, pages in trees}
    rows = re.findall(r"^\| (.*?) \| (\[.*)", text_of("README.md"), re.MULTILINE)
    assert {part: re.findall(r"docs/([\w-]+)\.", links) for part, links in rows} == site
    pages = {x.stem for x in (ROOT / "docs").iterdir() if x.suffix in (".md", ".ipynb")}
    assert {"index"}.union(*site.values()) == pages


@pytest.mark.slow
def test_a_numpyro_model_of_the_log_density_has_jscrs_own_posterior():
    made = {}
    for _, code in blocks("docs/kernels.md", "python")[1:]:  # the first is of the kernels alone
        exec(code, made)
    settings = {"sampler.chains": 1, "sampler.warmup": 500, "sampler.draws": 20_000}
    own = jscr.fit(made["survey"].config, settings=settings).posterior
    comparisons = {}
    for name in ["N", *made["density"].priors]:
        theirs, ours = np.asarray(made["draws"][name], float), own[name].to_numpy().reshape(20, -1)
        comparisons[name] = theirs, ours.mean(1)
        below = np.median(ours)
        comparisons[f"{name} below its median"] = theirs <= below, (ours <= below).mean(1)
    assert_means(comparisons)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_simulating_and_opening_the_draws(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "configs", "configs")
    made = {}
    exec(blocks("docs/simulating.md", "python")[0][1], made)  # the other needs a cluster
    made["result"].save("fit")
    assert "male" in run_python("docs/outputs.md")["posterior"]["sigma_index"]


@every_page
def test_commands_and_config_keys_exist(page):
    program = typer.main.get_command(app)
    for _, block in blocks(page, "sh"):
        for name, *words in commands(block):
            assert program.commands[name].make_context(name, words).params
    inline = re.findall(r"`(\[\w+\]) (\w+ = [^`]+)`", text_of(page).replace(r"\|", "|"))
    for text in [*(block for _, block in blocks(page, "toml")), *map("\n".join, inline)]:
        for section, keys in tomllib.loads(text).items():
            assert section in Config.model_fields
            if section not in ("priors", "truth"):
                kind = Config.model_fields[section].annotation
                kind = getattr(kind, "__args__", [kind])[0]
                assert set(keys) <= set(kind.model_fields)


@every_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", prose):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w\- ]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs, link
