"""Which plots each result and model has. The first is its default."""

from collections.abc import Callable
from typing import Any

import rsiu
from rsiu import checks
from rsiu.inputs.censored.model import CensoredFit
from rsiu.inputs.model import InputModel, unscaled
from rsiu.inputs.plain.model import PlainFit
from rsiu.inputs.seasons.model import SeasonalFit
from rsiu.plots import arrivals, censored, comparisons, knowledge, models, order, results, search, seasons
from rsiu.procedures.buying import BudgetResult
from rsiu.procedures.one_batch.search.result import SearchResult, steps_of
from rsiu.procedures.streaming.result import StreamingResult

Kinds = dict[str, Callable[..., None]]

_KINDS: dict[type, Kinds] = {
    rsiu.QuantifyResult: {"variance": results.variance, "intervals": results.means},
    rsiu.StudyResult: {"shares": results.study_shares, "effort": results.study_effort},
    rsiu.BudgetPlan: {"budget": results.plan},
    rsiu.WinnerMap: {"winners": results.winners},
    rsiu.optimize.SolverResult: {"path": results.path},
    rsiu.optimize.KnowledgeResult: {"surface": knowledge.surface, "budget": knowledge.budget},
    PlainFit: {"fit": models.fit, "qq": models.qq},
    SeasonalFit: {"fit": seasons.by_season},
    CensoredFit: {"fit": censored.survival},
    rsiu.Arrivals: {"rate": arrivals.rate},
    rsiu.Posterior: {"posterior": models.posterior},
    rsiu.Scenarios: {"weights": models.weights},
    rsiu.Regimes: {"regimes": models.regimes, "forecast": models.forecast},
}


def kinds_of(shown: Any) -> Kinds:
    if isinstance(shown, rsiu.QuantifyResult):
        return _KINDS[rsiu.QuantifyResult]
    if not isinstance(shown, rsiu.SelectionResult):
        own = _KINDS[type(shown)]
        return own | {"order": order.in_order} if "fit" in own and order.sketch_of(shown).in_order is not None else own
    kinds: Kinds = {"bands": comparisons.bands} if isinstance(shown, StreamingResult) else {}
    if "preference" in shown.table:
        kinds["preference"] = results.preference
    if isinstance(shown, BudgetResult):
        kinds["budget"] = results.budget
    kinds["intervals"] = comparisons.intervals
    reading = comparisons.reading_of(shown)
    if reading.question.limits:
        kinds["limits"] = comparisons.limits
    if reading.awaited or (reading.question.limits and not shown.subset):
        kinds = {"limits": comparisons.limits} | kinds
    if isinstance(shown, SearchResult) and steps_of(shown):
        kinds = {"search": search.best_so_far} | kinds
    if reading.differences:
        kinds["against"] = comparisons.against
    if hasattr(shown, "variance"):
        kinds["variance"] = results.variance
    return kinds | ({"budget": results.budget} if "replications" in shown.table else {})


def draw(shown: Any, ax: Any, kind: str | None, options: dict[str, Any]) -> Any:
    shown = unscaled(shown) if isinstance(shown, InputModel) else shown  # the plots are of the fit to the data
    kinds = kinds_of(shown)
    chosen = kinds[next(iter(kinds)) if kind is None else checks.one_of("kind", kind, kinds)]
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7.5, 4.5), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    chosen(shown, ax, **options)
    return ax
