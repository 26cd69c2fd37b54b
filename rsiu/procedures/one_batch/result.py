"""The result of `compare`: where each comparison's error comes from, and what would reduce it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rsiu.inference import guards
from rsiu.inference.comparison_error import NOISE, ComparisonErrors
from rsiu.inference.estimate import Estimate
from rsiu.inference.forecast import needs
from rsiu.inference.guards import few_data_warnings
from rsiu.inference.pairs import MOST_FOR_ALL_PAIRS, Bounds
from rsiu.inference.questions.baseline import Compared
from rsiu.inference.questions.feasibility import Feasibility
from rsiu.inference.questions.question import Question, Standing
from rsiu.inference.sources import Sources
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.procedures.advice import Advice, Lead, NearLimit, Tie, by_promise, limit_advice
from rsiu.procedures.claims import Selected
from rsiu.procedures.guarantee import Guarantee, assumptions_of, findings_on
from rsiu.procedures.outputs import Summaries, latest_summaries
from rsiu.procedures.result import SelectionResult, answer_fields, delta_note, design_fields, run_fields
from rsiu.simulation.runner import Runner


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ComparisonResult(SelectionResult):
    """A `SelectionResult` from `compare`.

    Attributes
    ----------
    variance : DataFrame
        The variance of each design's estimated difference from the leader, by source: a column for each
        uncertain input, and one for "simulation noise". The leader's row is its difference from the runner-up.
        If the answer waits on a limit, or the goal's output never varies, it is the variance of each design's own
        mean of a limited output. With limits, `columns.name` is the output that it is about.
    shares, shares_se : DataFrame
        The same as shares of each row, and their standard errors, from the replications being few.
    """

    variance: pd.DataFrame
    shares_se: pd.DataFrame
    _advice: Sequence[Advice] = ()

    @property
    def shares(self) -> pd.DataFrame:
        return self.variance.div(self.variance.sum(axis=1).to_numpy(), axis=0).fillna(0.0)


class Look(NamedTuple):
    """What one round said of the designs that were in it."""

    errors: ComparisonErrors
    widths: Floats
    standing: Standing
    feasibility: Feasibility | None
    alpha: float  # its share of the error rate
    calls: int  # so far

    @property
    def designs(self) -> Ints:
        return self.errors.evidence.totals.designs

    @property
    def leader(self) -> int:
        """The design that looks best, even if none looks feasible."""
        return int(next(iter(self.standing.chosen), self.errors.means.argmax()))

    def open_calls(self, delta: float) -> tuple[Ints, Floats, Ints]:
        """The last of the leaders' pairs with the designs behind it that are still in; its margins; and their sides."""
        (bounds, chosen, *_), means = self.standing, self.errors.means
        last = int(chosen[-1]) if len(chosen) else self.leader
        pairs, rivals = self.errors.pairs.of(last)
        behind = bounds.kept[rivals] & ~np.isin(rivals, chosen) & (means[rivals] <= means[last]) & bool(len(chosen))
        if self.feasibility:  # until it is known to be feasible, a design beats nobody, whatever its lead
            behind &= (
                self.widths[(self.errors.pairs.first[pairs] == last).astype(int), pairs] >= means[last] - means[rivals]
            )
        pairs, rivals = pairs[behind], rivals[behind]
        return pairs, means[last] - means[rivals] + delta, (self.errors.pairs.first[pairs] == last).astype(int)


class Overall(NamedTuple):
    """The answer for all the problem's designs, whether or not they were run. Its positions are the problem's."""

    means: Floats  # of the goal, and signed
    standing: Standing
    verdicts: Ints
    chance: Floats
    history: Sequence[tuple[int | None, int, int]]  # after each round: the leader, the survivors and the calls

    @classmethod
    def of(cls, looks: Sequence[Look], designs: int) -> "Overall":
        """A design that was dropped has its row from the round that dropped it. One in none broke a computed limit."""
        means, lower, upper = np.full(designs, np.nan), np.zeros(designs), np.full(designs, np.inf)
        kept, verdicts, chance = np.zeros(designs, bool), np.full(designs, -1), np.zeros(designs)
        standing, history = Standing(Bounds(kept, lower, upper), np.zeros(0, np.int64), True), []
        for look in looks:
            own, (bounds, chosen, settled, safe), feasibility = look.designs, look.standing, look.feasibility
            means[own], kept[own] = look.errors.means, bounds.kept
            lower[own], upper[own] = bounds.lower, np.minimum(upper[own], bounds.upper)
            verdicts[own], chance[own] = (feasibility.verdicts, feasibility.chance) if feasibility else (1, 1)
            standing = Standing(standing.bounds, own[chosen], settled, None if safe is None else int(own[safe]))
            history.append((int(own[look.leader]) if len(chosen) else None, int(bounds.kept.sum()), look.calls))
        return cls(means, standing, verdicts, chance, history)


def comparison_result(
    runner: Runner, looks: Sequence[Look], method: str, question: Question, ending: str, overall: Overall | None = None
) -> ComparisonResult:
    """The `looks` are of successive rounds. With `overall` they are of separate cohorts. There are none if no
    run was needed."""
    setup, k = runner.setup, len(runner.setup.designs)
    telling = [look for look in looks if overall or look is looks[-1] or not look.standing.bounds.kept.all()]
    compared = partial(_compared_in_cohorts, looks) if overall else partial(_compared, telling)
    means, ((kept, lower, upper), chosen, settled, safe), feasible, chance, history = overall or Overall.of(looks, k)
    errors, history = looks[-1].errors if looks else None, history or [(next(map(int, chosen), None), kept.sum(), 0)]
    estimate = errors.estimate if errors else Estimate({})
    blind = method == "plug-in" and bool(estimate.models)
    runs = np.zeros(k, np.int64)
    for look in looks:
        runs[look.designs] = look.errors.replications
    names = [NOISE] if blind else [*estimate.points, NOISE]
    leaders = [setup.labels[design] for design in chosen]
    advice, awaited = [], None
    if looks:
        look, candidates = _in_question(telling, means, kept, chance, safe)
        advice = [] if settled else _advice(look, candidates, setup.labels, question, setup.output)
        awaited = _awaited(look, candidates, question, advice)
    sentences = [] if settled else [ending, *map(str, advice)]
    if question.limits:  # the report goes straight from a design's chance to the advice on it
        sentences = [*sentences[1:], *sentences[:1]]
    if question.plain and not settled:
        sentences.append(delta_note(leaders[0], -lower[chosen[0]]))
    if method == "subset":
        lower = upper = np.full(k, np.nan)

    columns = {"feasible": feasible, "feasible_chance": chance} if question.limits else {}
    columns |= {"replications": runs} if ending or len(looks) > 1 else {}
    fields = design_fields(setup.labels, setup.goal, 0, means, Bounds(kept, lower, upper), **columns)
    unvarying = _rare_event_warning(errors) if errors and not question.exact_goal else []
    fields |= run_fields(runner, *(few_data_warnings(errors.evidence, estimate) if errors else []), *unvarying)
    recommended = None if safe is None else setup.labels[safe]
    fields |= answer_fields(question, setup.output, leaders, int(kept.sum()), settled and not blind, recommended)
    fields |= {
        "_summaries": partial(_summaries, telling, question, setup.sign, k, setup.judged, setup.computed),
        "_compared": partial(compared, question, k),
        "_computed": setup.computed,
    }
    parts = _own_by_source(telling, awaited, k, len(names)) if awaited else _by_source(telling, k, len(names))
    sources = pd.Index(names, name=(awaited or setup.output) if question.limits else None)
    variance, share_se = (pd.DataFrame(part, fields["table"].index, sources) for part in parts)
    claim = Selected(question, leaders, int(kept.sum()), settled, recommended=recommended)
    if blind:
        guarantee = Guarantee(claim._replace(where="under the fitted inputs"), "plug-in")
    elif errors:
        guarantee = Guarantee(claim, "asymptotic", assumptions_of(estimate), findings_on(setup.inputs))
    else:
        guarantee = Guarantee(claim, "exact")
    return ComparisonResult(
        **fields,
        guarantee=guarantee,
        stages=len(history),
        method=method,
        measured_by=max((look.errors.measured_by for look in looks), key=len, default=""),
        advice=" ".join(filter(None, sentences)),
        _advice=advice,
        _awaited=awaited,
        variance=variance,
        shares_se=share_se,
        _history=[
            {"leader": None if leader is None else setup.labels[leader], "survivors": int(left), "replications": calls}
            for leader, left, calls in history
        ],
    )


def _by_source(looks: Sequence[Look], designs: int, sources: int) -> Floats:
    """The variance of each design's difference from the leader, and the standard errors of its shares."""
    parts = np.zeros((2, designs, sources))
    for look in looks:
        pairs, rivals = look.errors.pairs.of(look.leader)
        split = Sources(look.errors, pairs)
        parts[:, look.designs[rivals]] = split.variance[:, -sources:], split.share_se[:, -sources:]
    if looks and len(rivals):
        runner_up = rivals[np.lexsort([look.errors.means[rivals], look.standing.bounds.kept[rivals]])[-1]]
        parts[:, look.designs[look.leader]] = parts[:, look.designs[runner_up]]
    return parts


def _own_by_source(looks: Sequence[Look], output: str, designs: int, sources: int) -> Floats:
    """The same, of each design's own mean of one output."""
    parts = np.zeros((2, designs, sources))
    for look in looks:
        split = Sources(look.errors.own.errors(output), np.arange(len(look.designs)))
        parts[:, look.designs] = split.variance[:, -sources:], split.share_se[:, -sources:]
    return parts


def _in_question(
    looks: Sequence[Look], gains: Floats, kept: Array, chance: Floats, safe: int | None
) -> tuple[Look, Ints]:
    """The look that has the design most worth settling, and the positions in it of those still in, `by_promise`."""
    tiers, unknown, where = np.zeros(len(kept), np.int64), np.zeros(len(kept), bool), np.full(len(kept), -1)
    for number, look in enumerate(looks):
        if look.feasibility:
            own = look.designs
            tiers[own], unknown[own], where[own] = look.feasibility.tiers, look.feasibility.verdicts == 0, number
    order = np.lexsort([-gains, tiers == 0])
    order = by_promise(order[(kept & (where >= 0))[order]], gains, tiers > 0, chance, safe)
    look = looks[next((where[design] for design in [*order[unknown[order]], *order]), -1)]
    return look, np.searchsorted(look.designs, order[np.isin(order, look.designs)])


def _awaited(look: Look, candidates: Ints, question: Question, advice: Sequence[Advice]) -> str | None:
    """The limited output that the answer waits on or, if the goal's has no error, is closest to. Else None."""
    if not (feasibility := look.feasibility):
        return None
    if advice and isinstance(call := advice[0].call, NearLimit):
        return call.limit.output
    if (look.errors.variance > (1e-9 * np.abs(look.errors.means).max()) ** 2).any():
        return None
    design = candidates[0] if len(candidates) else np.nan_to_num(feasibility.chance).argmax()
    room = feasibility.slack[:, design] / np.maximum(feasibility.widths[:, design], 1e-150)
    outputs = [question.limits[row].output for row in np.argsort(room, kind="stable")]
    return next((name for name in outputs if name not in question.exact), None)


def _advice(
    look: Look, candidates: Ints, labels: Sequence[Any], question: Question, output: str | None
) -> list[Advice]:
    """What the answer waits on comes first."""
    errors, labels, advice = look.errors, [labels[design] for design in look.designs], []
    if look.feasibility:
        advice += limit_advice(labels, question, look.feasibility, candidates, errors.own.errors)
        if question.exact_goal or (advice and not look.feasibility.safe[look.standing.chosen].all()):
            return advice  # a lead counts for nothing until the leader is feasible
    pairs, margins, sides = look.open_calls(question.delta)
    if len(pairs):
        widths = look.widths[sides, pairs]
        closest = int(np.argmax(widths / np.maximum(margins, 1e-150)))
        pair, side = pairs[closest], sides[closest]
        ahead, behind = (errors.pairs.first[pair], errors.pairs.second[pair])[:: 1 if side else -1]
        if output and question.limits and errors.variance[pair] == 0:
            means = {name: one.means for name, one in errors.own.limited(question).items()}
            others = {name: (one[ahead], one[behind]) for name, one in means.items()}
            return [*advice, Advice(Tie(labels[ahead], labels[behind], output, others), None)]
        call = Lead(labels[ahead], labels[behind])
        advice.insert(0, Advice(call, needs(errors, pair, side, margins[closest], widths[closest])))
    return advice


def _summaries(
    looks: Sequence[Look],
    question: Question,
    sign: float,
    designs: int,
    judged: Sequence[str],
    computed: Mapping[str, Floats],
) -> Summaries:
    """A design that was never run has only its computed outputs."""
    times = [
        (look.designs, look.errors.own.summaries(question, question.stricter(look.alpha / 2), sign)) for look in looks
    ]
    blank = {} if looks else dict.fromkeys(judged, np.full((4, designs), np.nan))
    exact = {name: np.array([values, values, values, 0 * values]) for name, values in computed.items()}
    return latest_summaries(designs, [*times, (np.arange(designs), blank | exact)])


def _compared_in_cohorts(
    looks: Sequence[Look], question: Question, designs: int, baseline: int, output: str | None
) -> Iterator[Compared]:
    """Designs in different cohorts have no paired runs, so their own intervals are added, at Bonferroni's rate."""
    assert output  # the goal is computed
    ends = [
        (look.designs, look.errors.own.summaries(question, question.stricter(look.alpha / (2 * designs)), 1.0))
        for look in looks
    ]
    means, lower, upper, _ = latest_summaries(designs, ends).get(output, np.full((4, designs), np.nan))
    others = np.setdiff1d(np.flatnonzero(~np.isnan(means - means[baseline])), baseline)
    below, above = np.nan_to_num([means - lower, upper - means], nan=np.inf)
    widths = np.array([below[others] + above[baseline], above[others] + below[baseline]])
    tried = np.append(baseline, others)
    yield Compared(tried, means[tried], np.zeros(len(others), np.int64), np.arange(1, len(tried)), widths)
    yield from _compared(looks, question, designs, baseline, output)


def _compared(
    looks: Sequence[Look], question: Question, designs: int, baseline: int, output: str | None
) -> Iterator[Compared]:
    for look in [look for look in looks if baseline in look.designs]:
        errors, own = look.errors, look.errors.own
        if output is not None:
            if output not in own.levels.differences:
                yield own.levels.unbounded(output, look.designs)
                continue
            # The joint quantile needs every pair.
            anchors = (look.designs == baseline) | (len(look.designs) <= MOST_FOR_ALL_PAIRS)
            evidence = own.levels.paired(output, anchors).assessed(own.estimate, own.common)
            errors = ComparisonErrors(evidence, own.estimate, errors.measured_by, common=own.common)
        quantiles = errors.joint_radii(errors.correlated + errors.noise, look.alpha, designs, two_sided=True)
        radii = np.full((2, len(errors.noise)), quantiles[baseline])
        widths = errors.widths(radii, inputs=bool(errors.measured_by)) + question.flattery(errors.from_inputs)
        compared = Compared(look.designs, errors.means, errors.pairs.first, errors.pairs.second, widths)
        yield compared if output is None else own.levels.allowing_for_gaps(output, compared)


def _rare_event_warning(errors: ComparisonErrors) -> list[str]:
    unvarying = errors.replications < guards.FEWEST_IF_CONSTANT and errors.unvarying.any()
    if unvarying and errors.own.levels.evidence:  # a fixed cost, beside other outputs that vary
        unvarying = errors.own.sums[0].any()
    return [
        f"Some designs differed by the same amount in all {errors.replications} replications, which is taken as "
        "certain. If a rare event could change that, raise replications."
    ] * bool(unvarying)
