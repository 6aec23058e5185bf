"""Commands and flags for the user to paste, quoted for the shells of their system."""

import re
import shlex
import sys
import tomllib
from contextlib import suppress

_BARE = re.compile(r"[\w+=:,./@%-]+")
# PowerShell takes a comma for a list, and a leading @ for a variable.
_BARE_ON_WINDOWS = re.compile(r"[\w+=:./\\-]+")
_LIVE_IN_DOUBLE_QUOTES = re.compile(r'["$`\\!]')


def pasteable(*words: object) -> str:
    """Join the words so that a shell gives them back: sh, or both cmd.exe and PowerShell.

    No quoting serves both of those where a word has `%NAME%`, which cmd.exe expands, or `$name` or
    a backtick, which PowerShell does.
    """
    texts = [str(word) for word in words]
    if sys.platform != "win32":
        return " ".join(map(_for_sh, texts))
    return " ".join(
        _for_windows(_with_single_quotes(text) if before == "--set" else text)
        for before, text in zip(["", *texts], texts, strict=False)
    )


def _for_sh(word: str) -> str:
    """Double quotes where they will do, so that most lines can be passed on to a Windows user."""
    if _BARE.fullmatch(word):
        return word
    return shlex.quote(word) if _LIVE_IN_DOUBLE_QUOTES.search(word) else f'"{word}"'


def _for_windows(word: str) -> str:
    if _BARE_ON_WINDOWS.fullmatch(word):
        return word
    # Backslashes before a quote would escape it. A quote is doubled, because both shells would take
    # the \" of subprocess.list2cmdline for the end of the quotation.
    escaped = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""')
    return f'"{escaped}"'


def _with_single_quotes(setting: str) -> str:
    """The same TOML value without double quotes, which PowerShell before 7.3 does not pass on."""
    name, sign, value = setting.partition("=")
    other = value.replace('"', "'")
    with suppress(tomllib.TOMLDecodeError):
        if tomllib.loads(f"value = {other}") == tomllib.loads(f"value = {value}"):
            return name + sign + other
    return setting
