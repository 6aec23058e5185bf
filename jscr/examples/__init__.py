"""Example surveys: the book's case studies, converted from their originals, and a simulated one."""

from jscr.examples.registry import EXAMPLES, write_example

__all__ = ["EXAMPLES", "write_example"]
