"""What the procedures that spend a fixed budget share. They promise no level, so their figures are approximate."""

from typing import Any

from rsiu import checks

_GROWTH, _LARGEST_BATCH = 0.05, 2**18


def next_batch(spent: int, budget: int, batch: int | None) -> int:
    return min(budget - spent, batch or min(max(10, int(spent * _GROWTH)), _LARGEST_BATCH))


def checked_budget(budget: Any, cells: int, each: int, what: str = "designs") -> int:
    return checks.whole_number(
        f"budget, which has to cover {each} first replications of {cells:,} {what},", budget, least=cells * each
    )


def run_limit(budget: Any, cells: int, each: int, what: str = "designs") -> int:
    """An optional budget, checked. Without one, a count that no run reaches and that still fits an int64."""
    return 2**62 if budget is None else checked_budget(budget, cells, each, what)
