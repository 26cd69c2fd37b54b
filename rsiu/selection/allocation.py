"""Spending a fixed budget of runs, and of data, where each does the most good (Wang and Zhou 2022, 2023)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from rsiu import checks
from rsiu.kernels import balance, classical
from rsiu.kernels.base import Floats, Ints
from rsiu.selection.buying import BudgetResult, Buyer
from rsiu.selection.fixed_budget import approximate_comparison, budget_guarantee
from rsiu.selection.result import comparison_table
from rsiu.selection.unequal import Standing, UnequalEvidence
from rsiu.selection.window import checked_drop_rate
from rsiu.simulation.estimate import Estimate
from rsiu.simulation.parallel import progress_bar
from rsiu.simulation.problem import Problem, batches_of
from rsiu.simulation.runner import Runner
from rsiu.storage.atomic import AnyPath

# Of a round's runs, the share for differences: until every design has a gradient, and afterwards.
_FIRST_GRADIENT_SHARE, _GRADIENT_SHARE = 0.5, 0.05
_SMALLEST_ROUND, _ROUND_GROWTH = 50, 0.25


def allocate(
    problem: Problem,
    *,
    stages: int,
    replications: int,
    stream: Iterable[Mapping[str, Any]] | None = None,
    collect: Mapping[str, Callable[[int], Any]] | None = None,
    data_budget: float | None = None,
    costs: Mapping[str, float] | None = None,
    rule: str = "balance",
    method: str = "recentred",
    drop_rate: float | str = "optimal",
    initial: int = 10,
    alpha: float = 0.05,
    rng: Any = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool = False,
    checkpoint: AnyPath | None = None,
) -> BudgetResult:
    """Spend each stage's runs, and its money for data, where they most raise the chance of picking the best.

    Parameters
    ----------
    problem : Problem
        Its designs are run independently.
    stages : int
    replications : int
        The simulator calls of one stage, for all the designs together, gradient runs included.
    stream : iterable of mappings, optional
        Data that arrive by themselves, a batch a stage. If it ends, the runs go on without it.
    collect : mapping, optional
        From an input's name to a function ``f(size)`` that fetches that many new observations. If it returns too
        few or raises, the procedure warns and goes on; it gives up on a source that fails three times running.
    data_budget : float, optional
        The money for data at each stage. What is not spent is carried forward.
    costs : mapping, optional
        The price of one observation of each input in `collect`. By default 1.
    rule : {"balance", "equal"}
        "equal" gives each design the same runs and each source the same money.
    method : {"recentred", "moving-average"}
        How outputs from earlier estimates are used, as in `select`.
    drop_rate : float or "optimal"
        The share of the stages that the moving average leaves out.
    initial : int
        The replications that each design gets before any balancing. They come out of the budget.
    alpha : float
        The error rate of the subset and the intervals, which are approximate.
    rng, workers, executor, progress, checkpoint
        As in `select`.

    Returns
    -------
    BudgetResult
        It is never `certified`, because a fixed budget promises no level.

    Examples
    --------
    >>> import rsiu
    >>> problem = rsiu.examples.normal_designs(rng=1)
    >>> result = rsiu.allocate(problem, stages=20, replications=500, stream=problem.stream(100, rng=1), rng=1)
    >>> result.best, result.replications
    (2, 10000)
    """
    stages, replications = checks.whole_number("stages", stages), checks.whole_number("replications", replications)
    initial, alpha = checks.whole_number("initial", initial, least=2), checks.error_rate(alpha)
    balanced = checks.one_of("rule", rule, ["balance", "equal"]) == "balance"
    moving = checks.one_of("method", method, ["recentred", "moving-average"]) == "moving-average"
    rate = checked_drop_rate(drop_rate, moving)
    batches = iter(batches_of(() if stream is None else stream))
    runner = Runner(problem, rng, workers, executor, checkpoint)
    labels, estimate = problem._designs.labels, Estimate(problem._inputs)
    if stages * replications < 2 * len(labels):
        raise ValueError(
            f"{stages} stages of {replications} runs can't give {len(labels)} designs two runs each. "
            "Here replications is a stage's total for all the designs; raise it."
        )
    evidence, history = UnequalEvidence(runner, estimate, moving, rate), []
    standing: Standing | None = None

    with Buyer(runner, collect, data_budget, costs) as buyer, progress_bar(progress, stages, "stages") as bar:
        for stage in range(1, stages + 1):
            money = buyer.left(stage * buyer.budget)
            if balanced and standing and buyer.names and _informed(evidence, estimate, initial):
                sizes = _data_to_buy(buyer, estimate, standing, evidence.counts, money, stage == stages)
            else:
                sizes = buyer.in_shares(np.ones(len(buyer.names)), money)
            inputs, _ = buyer.buy(runner.take_batch(estimate.inputs, next(batches, {}), stage)[0], sizes)
            before, estimate = estimate, Estimate(inputs)
            if estimate.lengths != before.lengths:
                evidence.forget_gradients(estimate)  # a new category has changed theta
            evidence.begin_stage()
            while left := stage * replications - runner.calls:
                size = min(left, max(_SMALLEST_ROUND, int(runner.calls * _ROUND_GROWTH)))
                _round(evidence, estimate, stage, size, initial if balanced else None)
            standing = evidence.standing(estimate)
            history.append(
                {
                    "leader": labels[standing.means.argmax()],
                    "replications": runner.calls,
                    "observations": sum(estimate.observations.values()),
                }
            )
            bar.update()

    assert standing is not None
    pcs, kept, lower, upper = approximate_comparison(
        standing.means, standing.variances / evidence.counts, alpha, standing.whitened
    )
    best, runs = labels[standing.means.argmax()], evidence.counts + evidence.perturbed_counts
    return BudgetResult(
        best=best,
        subset=[labels[design] for design in np.flatnonzero(kept)],
        certified=False,
        guarantee=f"{budget_guarantee(pcs, best, 'the best in the real system')}.",
        table=comparison_table(labels, problem.goal, standing.means, lower, upper, kept, replications=runs),
        stages=stages,
        replications=runner.calls,
        observations=estimate.observations,
        goal=problem.goal,
        method=method,
        warnings=(*runner.warnings(estimate.inputs), *buyer.notes, *_blind_spots(evidence, estimate)),
        pcs=pcs,
        _history=history,
        **buyer.fields(estimate.inputs),
    )


def _informed(evidence: UnequalEvidence, estimate: Estimate, initial: int) -> bool:
    return bool(evidence.counts.min() >= initial and evidence.perturbed_counts.min() >= len(evidence.axes(estimate)))


def _positive(variances: Floats) -> Floats:
    """A design that has not varied yet still needs a place in the equations."""
    return np.maximum(variances, 1e-12 * variances.max() or 1.0)


def _round(evidence: UnequalEvidence, estimate: Estimate, stage: int, size: int, initial: int | None) -> None:
    """Allocate and run `size` simulator calls. With no `initial`, equally."""
    counts, axes = evidence.counts, len(evidence.axes(estimate))
    lacking, perturbed = np.maximum(axes - evidence.perturbed_counts, 0), 0
    if axes and counts.min() >= 2:
        due = int(_GRADIENT_SHARE * (evidence.runner.calls + size) - evidence.perturbed_counts.sum())
        perturbed = min(max(int(lacking.sum()), due), int(_FIRST_GRADIENT_SHARE * size))
    size -= perturbed
    # A floor that grows as a square root keeps any bad early estimate from starving a design.
    floor = math.inf if initial is None else max(initial, math.isqrt(int(counts.sum()) // len(counts)))
    if counts.min() < 2 or floor * len(counts) - np.minimum(counts, floor).sum() >= size:
        level = np.full(len(counts), 1 / len(counts))
        capped = counts if initial is None else np.minimum(counts, int(floor))
        evidence.simulate(estimate, stage, classical.top_up(level, capped, size), perturbed)
        return
    standing = evidence.standing(estimate)
    forced = np.maximum(int(floor) - counts, (lacking > 0) | (standing.in_use < 2))
    if forced.sum() > size:
        forced = classical.apportion(forced.astype(np.float64), size)
    from_inputs = np.sum((standing.whitened - standing.whitened[standing.means.argmax()]) ** 2, axis=1)
    free = balance.balance_runs(
        standing.means, _positive(standing.variances), from_inputs, counts + forced, size - int(forced.sum())
    )
    evidence.simulate(estimate, stage, forced + free, perturbed)


def _data_to_buy(buyer: Buyer, estimate: Estimate, standing: Standing, counts: Ints, money: float, last: bool) -> Ints:
    variances = _positive(standing.variances)
    effects = (standing.whitened - standing.whitened[standing.means.argmax()]) ** 2
    by_parameter = (counts**2 / variances) @ effects * estimate.sizes
    needs = np.array([by_parameter[estimate.slices[name]].sum() for name in buyer.names])
    needs = needs if needs.any() else buyer.costs.copy()
    sizes, open_ = np.array([float(estimate.models[name].n) for name in buyer.names]), buyer.open
    extra = np.zeros(len(sizes), np.int64)
    extra[open_] = balance.balance_data(
        needs[open_], sizes[open_], buyer.bought[open_], buyer.costs[open_], money, last
    )
    return extra


def _blind_spots(evidence: UnequalEvidence, estimate: Estimate) -> list[str]:
    notes = [
        f"Input {name!r} is empirical, and only the error in its mean is allowed for here, so the chance of being "
        "right may be overstated. Check the answer with rsiu.compare."
        for name, model in estimate.models.items()
        if model.family == "empirical"
    ]
    if evidence.perturbed_counts.min() < len(evidence.axes(estimate)):
        notes.append("The budget was too small to measure every input's effect, so the input error is understated.")
    return notes
