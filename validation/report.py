"""What a study hands back: tables for the docs, and the checks that failed."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

DOCS = Path(__file__).resolve().parent.parent / "docs"


@dataclass
class Report:
    quick: bool
    workers: int
    share: float = 1.0  # of the full number of repeats
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)

    def runs(self, full: int = 1000, quick: int = 20) -> int:
        return quick if self.quick else max(quick, round(full * self.share))

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        import joblib

        return list(joblib.Parallel(self.workers)(map(joblib.delayed(function), items)))

    def add(self, table: str, row: dict[str, Any]) -> None:
        self.tables.setdefault(table, []).append(row)
        print(f"  {table}: " + " | ".join(map(str, row.values())), flush=True)

    def require(self, holds: bool, what: str) -> None:
        if not holds:
            self.failures.append(what)

    def require_level(self, share: float, runs: int, what: str, level: float = 0.95) -> None:
        """Fail if a share is further below its level than chance explains once in a thousand tries."""
        from scipy.stats import binom

        self.require(binom.cdf(round(share * runs), runs, level) > 1e-3, f"{what}: {share:.3f} is below {level}")

    def write(self) -> None:
        """Put each table between its markers in the docs."""
        note = (
            f"\nThis table has {self.share:.0%} of the repeats stated (`--share {self.share:g}`).\n"
            if self.share < 1
            else ""
        )
        for name, rows in self.tables.items():
            marked = re.compile(rf"(<!-- table: {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
            pages = [page for page in DOCS.glob("*.md") if marked.search(page.read_text("utf-8"))]
            self.require(len(pages) == 1, f"table {name} needs its markers in exactly one page of the docs")
            for page in pages:
                head, opening, closing, tail = marked.split(page.read_text("utf-8"))
                page.write_text(head + opening + markdown(rows) + note + closing + tail, "utf-8")


def markdown(rows: list[dict[str, Any]]) -> str:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, ["---"] * len(columns), *([str(row.get(column, "")) for column in columns] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def mean_and_se(values: Any, digits: int = 1) -> str:
    return f"{values.mean():,.{digits}f} ± {values.std(ddof=1) / math.sqrt(len(values)):,.{digits}f}"
