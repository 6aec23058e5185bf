"""Other programs' files, turned into jscr's tables and a config."""

from jscr.importing.formats import Imported, import_survey

__all__ = ["Imported", "import_survey"]
