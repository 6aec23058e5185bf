"""The manual's examples are run as they are printed, and its links followed."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import jscr
from jscr.cli.application import app
from jscr.config import Config
from tests.support.monte_carlo import assert_means

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("[bcd]*/*.md")])
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, languages):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"```({languages})\n(.*?)```", text, re.DOTALL)


def commands(block):
    lines = (shlex.split(line, comments=True) for line in block.splitlines())
    return [words[1:] for words in lines if words[:1] == ["jscr"]]


def run_python(page, **given):
    for _, code in blocks(page, "python"):
        exec(code, given)
    return given


def test_the_tutorial_finds_the_true_density(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, block in blocks("docs/tutorial.md", "sh|toml"):
        if language == "toml":
            with Path("fox/config.toml").open("a") as config:
                config.write(block)
        for words in commands(block):
            done = CliRunner().invoke(app, words)
            assert done.exit_code == 0, done.output
    summary = jscr.load("fox/fit").summary()
    assert summary.loc["D", "q2.5"] < 2 < summary.loc["D", "q97.5"]
    assert summary.loc["sigma", "q2.5"] < 200 < summary.loc["sigma", "q97.5"]
    assert "home_range" in Path("fox/fit/report.html").read_text(encoding="utf-8")


def test_the_python_api_and_the_readme(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jscr.example("simulated", ".")
    tables = {name: pd.read_csv(f"{name}.csv") for name in ("traps", "counts")}
    made = run_python("docs/python-api.md", **tables)
    assert made["result"].converged
    assert jscr.load("survey/fit").summary().shape == made["result"].summary().shape
    assert "144: T001" in jscr.check(made["config"])
    ((_, config),) = blocks("README.md", "toml")
    Path("survey.toml").write_text(config)
    assert run_python("README.md")["result"].converged


def test_the_formula_example():
    made = {}
    exec(blocks("docs/developing.md", "python")[-1][1], made)
    assert made["design"].columns == ("log(canopy)", "habitat[forest]")


def test_the_files_that_developers_are_sent_to_exist():
    text = (ROOT / "docs" / "developing.md").read_text(encoding="utf-8")
    paths = re.findall(r"`(\w+/[\w/]*(?:\.py)?)`", text)
    assert len(paths) > 20
    assert not [x for x in paths if not ((ROOT / x).exists() or (ROOT / "jscr" / x).exists())]


def test_every_public_name_is_in_the_manual_and_has_a_docstring():
    text = (ROOT / "docs" / "python-api.md").read_text(encoding="utf-8")
    for name in jscr.__all__:
        assert re.search(rf"`(jscr\.)?{name}\b", text), name
        assert getattr(jscr, name).__doc__, name


@pytest.mark.slow
def test_a_numpyro_model_of_the_log_density_has_jscrs_own_posterior():
    made = run_python("docs/log-density.md")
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
    run_python("docs/simulating.md")["result"].save("fit")
    assert "male" in run_python("docs/outputs.md")["posterior"]["sigma_index"]


@every_page
def test_commands_and_config_keys_exist(page):
    program = typer.main.get_command(app)
    for _, block in blocks(page, "sh"):
        for name, *words in commands(block):
            assert program.commands[name].make_context(name, words).params
    inline = re.findall(r"`(\[\w+\]) (\w+ = [^`]+)`", page.read_text(encoding="utf-8"))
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
