"""Spending a fixed budget of runs, and of data, where each does the most good (Wang and Zhou 2022, 2023)."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from rsiu import checks
from rsiu.inference.approximate import approximate_comparison
from rsiu.inference.estimate import Estimate
from rsiu.inference.independent_runs import IndependentRuns
from rsiu.inference.moving_average import checked_drop_rate
from rsiu.inference.questions.question import Question
from rsiu.inputs.monitor import Monitors
from rsiu.kernels import balance, classical
from rsiu.kernels.base import Floats, Ints
from rsiu.procedures.budget.under_limits import Outlook
from rsiu.procedures.buying import BudgetResult, Buyer
from rsiu.procedures.claims import ApproximateChance
from rsiu.procedures.guarantee import Guarantee
from rsiu.procedures.result import answer_fields, design_fields, run_fields
from rsiu.simulation.problem import Problem, batches_of
from rsiu.simulation.refusals import estimated_inputs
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
        Its designs are run independently. With limits, effort goes to the comparisons and the limits that the answer
        waits on.
    stages : int
        How many stages to run.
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
        It is never `certified`, because a fixed budget promises no level. With limits, `feasible`, `feasible_chance`
        and `recommended` are approximate too.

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
    runner = Runner(problem, rng, workers, executor, checkpoint, takes_limits=True)
    if stages * replications < 2 * len(runner.setup.designs):
        raise ValueError(
            f"{stages} stages of {replications} runs can't give {len(runner.setup.designs)} designs two runs each. "
            "Here replications is a stage's total for all the designs; raise it."
        )
    with Buyer(runner, collect, data_budget, costs) as buyer, runner.progress.shown(progress, stages * replications):
        evidence = IndependentRuns(runner, Estimate(estimated_inputs(runner.setup)), moving, rate)
        monitors, history = Monitors.of(runner.setup.inputs), []
        for stage in range(1, stages + 1):
            sizes = _data_to_buy(evidence, buyer, stage, stage == stages, initial if balanced else None)
            streamed, batch = runner.take_batch(evidence.estimate.inputs, next(batches, {}), stage)
            inputs, bought = buyer.buy(streamed, sizes)
            monitors = monitors.after(streamed, batch).after(inputs, bought)
            evidence.begin_stage(inputs)
            while left := stage * replications - runner.calls:
                size = min(left, max(_SMALLEST_ROUND, int(runner.calls * _ROUND_GROWTH)))
                _round(evidence, stage, size, initial if balanced else None)
            observations = sum(evidence.estimate.observations.values())
            history.append({"leader": _leader(evidence), "replications": runner.calls, "observations": observations})
    monitors = monitors.reading(evidence.estimate.read).checked()
    monitors.warn()
    return _result(evidence, buyer, monitors, method, Question.about(problem, alpha, 0, 1), history)


def _leader(evidence: IndependentRuns) -> Any:
    setup = evidence.runner.setup
    leader = Outlook(evidence).leader if setup.limits else evidence.estimates()[0].means.argmax()
    return None if leader is None else setup.labels[leader]


def _result(
    evidence: IndependentRuns, buyer: Buyer, monitors: Monitors, method: str, question: Question, history: list[Any]
) -> BudgetResult:
    setup, inputs, found = evidence.runner.setup, evidence.estimate.inputs, evidence.estimates()[0]
    runs = evidence.counts + evidence.perturbed_counts
    if question.limits:
        feasibility, standing, pcs = Outlook(evidence).answer(question)
        columns = {"feasible": feasibility.verdicts, "feasible_chance": feasibility.chance, "replications": runs}
        fields = design_fields(setup.labels, setup.goal, 0, found.means, standing.bounds, **columns)
        leaders = [setup.labels[design] for design in standing.chosen]
        recommended = None if standing.recommended is None else setup.labels[standing.recommended]
        fields |= answer_fields(question, setup.output, leaders, len(fields["subset"]), False, recommended)
        claim = ApproximateChance(pcs, fields["best"], "the best feasible design in the real system", limits=True)
    else:
        noise = found.variances / evidence.counts
        pcs, bounds = approximate_comparison(found.means, noise, question.alpha, found.loadings)
        fields = design_fields(setup.labels, setup.goal, found.means.argmax(), found.means, bounds, replications=runs)
        claim = ApproximateChance(pcs, fields["best"], "the best in the real system")
    fields |= run_fields(evidence.runner, *monitors.notes, *buyer.notes, *_blind_spots(evidence), inputs=inputs)
    fields["certified"] = False
    return BudgetResult(
        **fields,
        **buyer.fields(inputs),
        guarantee=Guarantee(claim, findings=monitors.findings),
        stages=len(history),
        method=method,
        pcs=pcs,
        _history=history,
    )


def _positive(variances: Floats) -> Floats:
    """A design that has not varied yet still needs a place in the equations."""
    return np.maximum(variances, 1e-12 * variances.max() or 1.0)


def _round(evidence: IndependentRuns, stage: int, size: int, initial: int | None) -> None:
    """Allocate and run `size` simulator calls. With no `initial`, equally."""
    counts, axes = evidence.counts, len(evidence.axes)
    lacking, perturbed = np.maximum(axes - evidence.perturbed_counts, 0), 0
    if axes and counts.min() >= 2:
        due = int(_GRADIENT_SHARE * (evidence.runner.calls + size) - evidence.perturbed_counts.sum())
        perturbed = min(max(int(lacking.sum()), due), int(_FIRST_GRADIENT_SHARE * size))
    size -= perturbed
    # A floor that grows as a square root keeps any bad early estimate from starving a design.
    floor = math.inf if initial is None else max(initial, math.isqrt(int(counts.sum()) // len(counts)))
    limited = bool(evidence.runner.setup.limits)
    for_all = initial if initial and limited else floor  # under limits, the floor grows only for those that can matter
    if counts.min() < 2 or for_all * len(counts) - np.minimum(counts, for_all).sum() >= size:
        level = np.full(len(counts), 1 / len(counts))
        capped = counts if initial is None else np.minimum(counts, int(for_all))
        evidence.simulate(stage, classical.top_up(level, capped, size), perturbed)
        return
    outlook = Outlook(evidence) if limited else None
    found = outlook.goal if outlook else evidence.estimates()[0]
    floors = np.where(outlook.matters if outlook else True, int(floor), int(for_all))
    forced = np.maximum(floors - counts, (lacking > 0) | (found.in_use < 2))
    if forced.sum() > size:
        forced = classical.apportion(forced.astype(np.float64), size)
    left = size - int(forced.sum())
    if outlook:
        free = outlook.share_runs(forced, left)
    else:
        from_inputs = np.sum((found.loadings - found.loadings[found.means.argmax()]) ** 2, axis=1)
        free = balance.balance_runs(found.means, _positive(found.variances), from_inputs, counts + forced, left)
    evidence.simulate(stage, forced + free, perturbed)


def _data_to_buy(evidence: IndependentRuns, buyer: Buyer, stage: int, last: bool, initial: int | None) -> Ints:
    """Equal money for each source, with no `initial` or until every design has a gradient."""
    estimate, counts, money = evidence.estimate, evidence.counts, buyer.left(stage * buyer.budget)
    if not (buyer.names and initial and counts.min() >= initial and evidence.gradients_measured):
        return buyer.in_shares(np.ones(len(buyer.names)), money)
    limited = evidence.runner.setup.limits
    needs = Outlook(evidence).data_needs(buyer.names) if limited else _data_needs(evidence, buyer.names)
    needs = needs if needs.any() else buyer.costs.copy()
    sizes, open_ = np.array([float(estimate.models[name].n) for name in buyer.names]), buyer.open
    extra = np.zeros(len(sizes), np.int64)
    extra[open_] = balance.balance_data(
        needs[open_], sizes[open_], buyer.bought[open_], buyer.costs[open_], money, last
    )
    return extra


def _data_needs(evidence: IndependentRuns, names: list[str]) -> Floats:
    estimate, found = evidence.estimate, evidence.estimates()[0]
    weights = evidence.counts**2 / _positive(found.variances)
    effects = (found.whitened - found.whitened[found.means.argmax()]) ** 2
    by_parameter = weights @ effects * np.repeat([*estimate.observations.values()], estimate.lengths)
    return np.array([by_parameter[estimate.slices[name]].sum() for name in names])


def _blind_spots(evidence: IndependentRuns) -> list[str]:
    notes = [
        f"The data on {name} are dependent. The error in their distribution is allowed for, but not that in the "
        "dependence itself. If an output rests on runs of high values, check the answer with rsiu.compare."
        for name, point in evidence.estimate.points.items()
        if point.memory > 1
    ]
    if not evidence.gradients_measured:
        notes.append("The budget was too small to measure every input's effect, so the input error is understated.")
    return notes
