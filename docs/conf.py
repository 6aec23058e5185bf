"""How `make docs` builds the manual. It needs no network, and does not run the notebook."""

import os
import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging

import jscr

os.environ["JAX_PLATFORMS"] = "cpu"  # reading the docstrings must not look for an accelerator

project, release = "jscr", jscr.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = [".ipynb_checkpoints"]

myst_enable_extensions = ["attrs_inline"]  # for the width of the index's image
myst_heading_anchors = 4  # GitHub's anchors, so that one link serves both
nb_execution_mode = "off"
smartquotes_action = "D"  # dashes only, since most quotation marks are those of Python or TOML

default_role = "literal"  # a docstring's `name` is code, as in Markdown
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_preserve_defaults = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"jscr {release}"
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_show_copyright = html_copy_source = False

_DOCS = Path(__file__).parent
_CLASSES = {
    path.rpartition(".")[2]: path
    for path in re.findall(r"autoclass:: ([\w.]+)", (_DOCS / "python-api.md").read_text("utf-8"))
}


def _name_files_outside_the_site(app: Sphinx, page: str, source: list[str]) -> None:
    """A link to a README or a folder of the repository becomes its path. Other files are copied."""

    def shown(link: re.Match[str]) -> str:
        text, path = link["text"], link["path"]
        target = _DOCS.parent / path
        if not target.exists():
            logging.getLogger(__name__).warning("There is no file %s", path, location=page)
        if target.is_file() and target.suffix != ".md":
            return link[0]
        return f"`{path}`" if path.startswith(text.strip("`")) else f"{text} (`{path}`)"

    source[0] = re.sub(r"\[(?P<text>[^\[\]]+)\]\(\.\./(?P<path>[^)#]+)[^)]*\)", shown, source[0])


def _link_docstring(
    app: Sphinx, what: str, name: str, thing: object, options: object, lines: list[str]
) -> None:
    """The pages and the documented classes that a docstring names become links."""
    lines[:] = [line for line in lines if not line.lstrip().startswith(":type:")]  # of attributes
    for number, line in enumerate(lines):
        line = re.sub(r"docs/([\w-]+)\.md", r":doc:`\1`", line)
        for short, path in _CLASSES.items():
            line = line.replace(f"`{short}`", f":class:`~{path}`")
        lines[number] = line


def _hide_private_modules(app: Sphinx, tree: nodes.document) -> None:
    """A class that is only ever returned has no promised place to be imported from."""
    for prefix in list(tree.findall(addnodes.desc_addname)):
        if prefix.astext() not in ("jscr.", "jscr_kernels."):
            prefix.parent.remove(prefix)


def setup(app: Sphinx) -> None:
    app.connect("source-read", _name_files_outside_the_site)
    app.connect("autodoc-process-docstring", _link_docstring, priority=600)  # after Napoleon
    app.connect("doctree-read", _hide_private_modules)
