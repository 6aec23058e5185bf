"""The libraries that only some files need."""

from importlib import import_module
from types import ModuleType

from jscr.faults import refusal


def import_extra(module: str, extra: str, source: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        problem = f"Reading it needs {module.partition('.')[0]}, which is not installed."
        raise refusal(source, problem, f'Run: pip install "jscr[{extra}]"') from None
