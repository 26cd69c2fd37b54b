"""The result of `search`: the comparison of its finalists, and how it came to them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from rsiu.procedures.claims import Searched
from rsiu.procedures.one_batch.result import ComparisonResult
from rsiu.procedures.one_batch.search.exploration import Step
from rsiu.procedures.result import guarantee_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SearchResult(ComparisonResult):
    """The result of `compare` for the finalists. `replications` counts the search's calls too.

    Attributes
    ----------
    tried : int
        How many designs were simulated.
    """

    tried: int
    _steps: Sequence[Step] = ()


def steps_of(result: SearchResult) -> Sequence[Step]:
    return result._steps


def search_result(
    compared: ComparisonResult, calls: int, steps: Sequence[Step], searched: Searched | None
) -> SearchResult:
    earlier, guarantee = calls - compared.replications, replace(guarantee_of(compared), searched=searched)
    same: dict[str, Any] = {field.name: getattr(compared, field.name) for field in fields(compared)}
    history = [{**row, "replications": earlier + row["replications"]} for row in same["_history"]]
    changed: dict[str, Any] = {"replications": calls, "guarantee": guarantee, "_history": history}
    tried = searched.tried if searched else int((compared.table["replications"] > 0).sum())
    return SearchResult(**same | changed, tried=tried, _steps=steps)
