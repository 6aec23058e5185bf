"""The former home of `write_example`, from which `jscr.api` still imports it."""

from jscr.examples import write_example

__all__ = ["write_example"]
