"""Write the recorded results into the docs, as tables and plots."""

import re
from pathlib import Path

import pandas as pd

from benchmarks import plots
from benchmarks.tables import TABLES

DOCS = Path(__file__).parents[1] / "docs"
PAGES = tuple(DOCS / f"{x}.md" for x in ("benchmarks", "findings", "accelerators", "verdict"))
_PLACE = re.compile(r"(<!-- table: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)


def with_tables(text: str) -> str:
    return _PLACE.sub(lambda m: f"{m[1]}\n{_markdown(TABLES[m[2]]())}\n{m[3]}", text)


def _markdown(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)


def main() -> None:
    for page in PAGES:
        page.write_text(with_tables(page.read_text(encoding="utf-8")), encoding="utf-8")
    for draw in (plots.growth, plots.spacing, plots.density):
        plots.save(draw(), DOCS / "images" / f"{draw.__name__}.png")


if __name__ == "__main__":
    main()
