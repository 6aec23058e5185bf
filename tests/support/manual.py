"""Reading the manual's pages, and running what they print."""

import re
import shlex
from pathlib import Path

from typer.testing import CliRunner

from jscr.cli.application import app

ROOT = Path(__file__).parents[2]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, languages):
    return re.findall(rf"```({languages})\n(.*?)```", text_of(page), re.DOTALL)


def commands(block):
    lines = (shlex.split(line, comments=True) for line in block.splitlines())
    return [words[1:] for words in lines if words[:1] == ["jscr"]]


def run_command(words):
    done = CliRunner().invoke(app, words)
    assert done.exit_code == 0, done.output
    return done.output


def run_python(page, **given):
    for _, code in blocks(page, "python"):
        exec(code, given)
    return given
