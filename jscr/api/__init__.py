"""The public functions. Each imports what it needs when called, so that none pays for another."""

import os

Folder = str | os.PathLike[str]
