"""Reading a config from a file, however its editor saved it."""

import codecs
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jscr.config.config import Config
from jscr.config.origin import Origin
from jscr.config.settings import Settings, apply_settings
from jscr.faults import InputError, refusal
from jscr.limits import MAX_CONFIG_BYTES, read_limited

ConfigSource = str | os.PathLike[str] | Config | Mapping[str, Any]


def load_config(source: ConfigSource, settings: Settings = ()) -> Config:
    """A checked config from a TOML file, a Config or a dict of sections.

    `settings` change single keys first, as in `["sampler.seed=2"]`.
    """
    if isinstance(source, Config):
        return source.with_settings(settings) if settings else source
    if isinstance(source, Mapping):
        return Config.from_sections(apply_settings(dict(source), settings), Origin())
    if not isinstance(source, str | os.PathLike):
        remedy = "Give a TOML file's path, or a jscr.Config."
        raise refusal("config", f"Found a {type(source).__name__}.", remedy)
    path = Path(os.path.expanduser(source)).absolute()
    text = _read(path, str(source))
    try:
        sections = tomllib.loads(text)
    except (ValueError, RecursionError) as error:  # a number of 5,000 digits is a plain ValueError
        raise _syntax_error(path.name, text, error) from None
    return Config.from_sections(apply_settings(sections, settings), Origin(path, text))


def unicode_text(content: bytes) -> str | None:
    """The text, if the bytes are UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif content[:2000].count(0) > len(content[:2000]) / 4:
        little = content[1:2000:2].count(0) > content[:2000:2].count(0)
        encoding = "utf-16-le" if little else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        return content.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError:
        return None


def _read(path: Path, shown: str) -> str:
    if os.path.isdir(path):
        raise refusal(shown, "This is a folder.", "Give the path of the config file in it.")
    try:
        content = read_limited(path, MAX_CONFIG_BYTES)
    except OSError as error:
        problem = f"The config cannot be opened: {error.strerror}."
        raise refusal(shown, problem, "Check the path.") from None
    text = unicode_text(content)
    if text is None:
        text = content.decode("cp1252", errors="replace")
    # Text copied from a web page has no-break spaces, which TOML allows only within quotes.
    text = re.sub(r"""("[^"\n]*"|'[^'\n]*')|\xa0""", lambda match: match[1] or " ", text)
    text = re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")
    return re.sub(r"(?m)^```\w*$", "", text)  # the fence of a block that was copied from the docs


def _syntax_error(name: str, text: str, error: Exception) -> InputError:
    match = re.search(r"(.*) \(at line (\d+), column \d+\)", str(error))
    if not match:
        return refusal(name, f"This is not valid TOML: {error}.", "Check its brackets and quotes.")
    row = int(match[2])
    line = text.split("\n")[row - 1].strip()
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        remedy = 'Replace the curly quotes with straight ones (").'
    elif "\\" in line:
        remedy = "Write paths with / between folders."
    elif "overwrite" in match[1] or "twice" in match[1]:
        remedy = "Give each section and each key once."
    else:
        remedy = 'Write key = value, with text in quotes ("...") and a point in decimals.'
    return refusal(name, f"{line[:100]!r} is not valid TOML ({match[1]}).", remedy, row)
