"""Changes to single keys, as `--set section.key=VALUE` makes them."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from jscr.config.origin import PATH_KEYS
from jscr.config.sections import LAYOUTS, SPACE_KINDS
from jscr.faults import Faults, refusal

Settings = Iterable[str] | Mapping[str, Any]

# TOML has no way to unset a key, so setting one of these alternatives removes the others.
_ALTERNATIVES = {"space": SPACE_KINDS, "design": LAYOUTS, "priors": ("sigma", "home_range")}
_COMPANIONS = {
    "buffer": ("clip",),
    "pixels": ("pixel_size", "centers", "habitat"),
    "segments": ("distances",),
}
_KEY_PART = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|((?:[^.\[]|\[[^=]*\])+))""")


def apply_settings(sections: dict[str, Any], settings: Settings) -> dict[str, Any]:
    """A copy of the sections with the settings made. A value of None removes its key."""
    if isinstance(settings, str):
        settings = [settings]
    faults = Faults()
    for setting in settings:
        with faults.gather():
            name, value = (
                (setting, settings[setting]) if isinstance(settings, Mapping) else _split(setting)
            )
            sections = _assigned(sections, _key_path(name), value)
    faults.raise_any()
    return sections


def _split(setting: str) -> tuple[str, Any]:
    match = re.fullmatch(r"((?:[^=\[]|\[[^\]]*\]+)+)=(.*)", setting, flags=re.DOTALL)
    if not match:
        raise refusal("--set", f"{setting!r} has no value.", "Write section.key=VALUE.")
    name, text = match[1], match[2].strip()
    try:
        return name, tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return name, text or None


def _key_path(name: str) -> list[str]:
    parts = ["".join(groups).strip() for groups in _KEY_PART.findall(name)]
    if len(parts) < 2:
        remedy = "Write section.key=VALUE, such as sampler.seed=2."
        raise refusal("--set", f"{name!r} does not name a section and a key.", remedy)
    if parts[0] == "study" and parts[1] in ("vary", "fit") and len(parts) > 3:
        return [*parts[:2], ".".join(parts[2:])]
    return parts


def _assigned(sections: dict[str, Any], path: list[str], value: Any) -> dict[str, Any]:
    section, name = path[:2]
    if len(path) > 2 and name in PATH_KEYS.get(section, ()):
        sections = _with_entry(sections, section, name)
    changed = _with(sections, path, value)
    if value is not None and name in _ALTERNATIVES.get(section, ()):
        for rival in _ALTERNATIVES[section]:
            if rival != name and changed[section].pop(rival, None) is not None:
                for companion in _COMPANIONS.get(rival, ()):
                    changed[section].pop(companion, None)
    return changed


def _with_entry(sections: dict[str, Any], section: str, name: str) -> dict[str, Any]:
    """A bare path as `{ file = path }`, so that setting its sheet, say, does not lose it."""
    table = sections.get(section)
    given = table.get(name) if isinstance(table, Mapping) else None
    if given is None or isinstance(given, Mapping):
        return sections
    return _with(sections, [section, name], {"file": given})


def _with(table: Any, path: list[str], value: Any) -> dict[str, Any]:
    copy = dict(table) if isinstance(table, Mapping) else {}
    if value is None and path[0] not in copy:
        return copy
    if len(path) > 1:
        copy[path[0]] = _with(copy.get(path[0]), path[1:], value)
    elif value is None:
        del copy[path[0]]
    else:
        copy[path[0]] = value
    return copy
