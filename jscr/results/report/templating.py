"""Filling templates. Every value is escaped, and `page.html` and `report.css` serve any page."""

from functools import cache
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from jscr.inference.identity import versions

REPORT = "jscr.results.report"


def render(package: str, template: str, /, **values: Any) -> str:
    """`template` is in the package's folder `templates`."""
    return _environment(package).get_template(template).render({"versions": versions(), **values})


@cache
def _environment(package: str) -> Environment:
    return Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader(REPORT)]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
