"""What jscr prints must come back from the user's shell as the words that were meant."""

import json
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from jscr import shell
from jscr.cli.printing import suggest_fit
from jscr.config.settings import apply_settings
from jscr.shell import pasteable

POWERSHELL = shutil.which("pwsh")
RANGES = 'priors.home_range=["40 ha", "140 ha"]'
FORMS = [  # a word, as sh gets it, and as Windows does
    ("fox/config.toml", "fox/config.toml", "fox/config.toml"),
    ("Åland", "Åland", "Åland"),
    ("", '""', '""'),
    ("my survey", '"my survey"', '"my survey"'),
    ("R&D", '"R&D"', '"R&D"'),
    ("O'Neill", '"O\'Neill"', '"O\'Neill"'),
    (".[gis]", '".[gis]"', '".[gis]"'),
    ("1,0,0", "1,0,0", '"1,0,0"'),
    ("@home", "@home", '"@home"'),
    ("a=~ b^2 | c", '"a=~ b^2 | c"', '"a=~ b^2 | c"'),
    (r"C:\new\fit", r"'C:\new\fit'", r"C:\new\fit"),
    (r"C:\Fox & Hare (2)\fit", r"'C:\Fox & Hare (2)\fit'", r'"C:\Fox & Hare (2)\fit"'),
    (r"\\server\d$\fit", r"'\\server\d$\fit'", r'"\\server\d$\fit"'),
    ('the "A & B" grid', "'the \"A & B\" grid'", '"the ""A & B"" grid"'),
]
WORDS = [word for word, *_ in FORMS]
BEFORE_QUOTES = ["my survey\\", 'a\\"b']


@pytest.fixture
def on(monkeypatch):
    return lambda platform: monkeypatch.setattr(shell, "sys", SimpleNamespace(platform=platform))


@pytest.fixture
def echo(tmp_path):
    path = tmp_path / "echo.py"
    path.write_text("import json, sys; print(json.dumps(sys.argv[1:]))", encoding="utf-8")
    return sys.executable, path


@pytest.mark.parametrize(("word", "for_sh", "for_windows"), FORMS)
def test_each_system_gets_its_own_form(on, word, for_sh, for_windows):
    for platform, form in ("linux", for_sh), ("darwin", for_sh), ("win32", for_windows):
        on(platform)
        assert pasteable("--out", word) == f"--out {form}"


def test_on_windows_backslashes_do_not_escape_a_quote(on):
    on("win32")
    assert pasteable(*BEFORE_QUOTES) == r'"my survey\\" "a\\""b"'


def test_on_windows_a_setting_has_single_quotes_where_they_mean_the_same(on):
    on("win32")
    single = "priors.home_range=['40 ha', '140 ha']"
    assert pasteable("--set", RANGES) == f'--set "{single}"'
    assert apply_settings({}, [single]) == apply_settings({}, [RANGES])
    for kept in 'a.b="O\'Neill"', r'a.b="x\ty"', 'a.b=~ c == "d"':
        assert pasteable("--set", kept) == f"--set {pasteable(kept)}"


def test_the_suggested_fit_is_quoted(on, capsys):
    on("win32")
    suggest_fit(config := Path("R&D", "config.toml"))
    assert f'jscr fit "{config}" --out "{Path("R&D", "fit")}"' in capsys.readouterr().out


def test_the_system_shell_gives_the_words_back(echo):
    """That is sh, or cmd.exe."""
    words = [*WORDS, *BEFORE_QUOTES, RANGES]
    words += ["$HOME", "`pwd`", "it's $5!"] * (sys.platform != "win32")
    assert json.loads(subprocess.check_output(pasteable(*echo, *words), shell=True)) == words


@pytest.mark.skipif(not POWERSHELL, reason="there is no pwsh on PATH")
@pytest.mark.parametrize("passing", ["Standard", "Legacy"])
def test_powershell_gives_the_words_back(on, echo, tmp_path, passing):
    """Legacy is how Windows PowerShell 5.1 passes arguments, which loses quotes and empty words."""
    on("win32")
    words = [x for x in WORDS if passing == "Standard" or (x and '"' not in x)]
    line = pasteable(*echo, *words, "--set", RANGES)
    script = tmp_path / "pasted.ps1"
    script.write_text(f"$PSNativeCommandArgumentPassing = '{passing}'\n& {line}", encoding="utf-8")
    printed = subprocess.check_output([POWERSHELL, "-NoProfile", "-File", script])
    *given, _, setting = json.loads(printed)
    assert given == words
    assert apply_settings({}, [setting]) == apply_settings({}, [RANGES])
