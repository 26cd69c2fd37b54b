"""The most probable best: the design with the greatest posterior probability of being best (Kim, Kim and Song)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rsiu import checks
from rsiu.inference.pairs import Bounds
from rsiu.inference.tallies import FoldedTallies
from rsiu.inputs.monitor import Monitors
from rsiu.kernels import classical
from rsiu.kernels import preference as rules
from rsiu.kernels.base import Floats
from rsiu.procedures.budget.information import information_shares, likeliest
from rsiu.procedures.buying import BudgetResult, Buyer
from rsiu.procedures.claims import ApproximateChance
from rsiu.procedures.guarantee import Guarantee
from rsiu.procedures.result import design_fields, run_fields
from rsiu.procedures.run_budget import checked_budget
from rsiu.simulation.problem import Inputs, Problem
from rsiu.simulation.runner import Runner
from rsiu.simulation.scenario_grid import ScenarioGrid
from rsiu.storage.atomic import AnyPath
from rsiu.text import design_name

_STEP, _STEP_GROWTH = 5, 0.1
_EVEN_SHARE = 0.2  # of the budget, spread evenly at first
_PURCHASES = 10
_MOST_DRAWS, _FEWEST_DRAWS, _RUNS_A_CELL = 200, 10, 20
_NOISE_CELLS = 2**20


def most_probable_best(
    problem: Problem,
    budget: int,
    *,
    collect: Mapping[str, Callable[[int], Any]] | None = None,
    data_budget: float | None = None,
    costs: Mapping[str, float] | None = None,
    rule: str = "balance",
    draws: int | None = None,
    variances: Any = None,
    initial: int | None = None,
    alpha: float = 0.05,
    rng: Any = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool = False,
    checkpoint: AnyPath | None = None,
) -> BudgetResult:
    """Estimate each design's posterior probability of being the best, and pick the most probable.

    Parameters
    ----------
    problem : Problem
        Its uncertain inputs must be scenarios or posteriors.
    budget : int
        The simulator calls to make in all.
    collect, costs : mapping, optional
        As in `allocate`.
    data_budget : float, optional
        The money for data in all. It is spent in ten parts, over the first half of the runs.
    rule : {"balance", "plain", "equal"}
        "balance" simulates where the answer is most in doubt, and explores where the leader seems to lose. "plain"
        does not explore. "equal" gives every design in every scenario the same runs, and each source the same money.
    draws : int, optional
        How many draws stand for the posteriors. By default as many as the budget serves well, up to 200.
    variances : float or array of shape (scenarios, designs), optional
        The variance of one output, if it is known. By default it is estimated.
    initial : int, optional
        The first replications of each design in each scenario. By default at least 5, and in all a fifth of the
        budget for scenarios, or all of it for a posterior's draws.
    alpha : float
        The subset has posterior probability 1 - alpha of holding the best, and so has each interval of covering.
    rng, workers, executor, progress, checkpoint
        As in `select`.

    Returns
    -------
    BudgetResult
        The table has each design's `preference`, which is that probability, and its standard error from
        simulation, `preference_se`.

    Examples
    --------
    >>> import rsiu
    >>> demand = rsiu.scenarios("exponential", [{"mean": m} for m in (4, 9, 10, 11, 20)])
    >>> problem = rsiu.examples.newsvendor(orders=[3, 9, 19], rng=1).with_inputs(demand=demand)
    >>> rsiu.most_probable_best(problem, 20_000, rng=1).table["preference"].round(2).tolist()
    [0.2, 0.6, 0.2]
    """
    checks.one_of("rule", rule, ["balance", "plain", "equal"])
    alpha = checks.error_rate(alpha)
    runner = Runner(problem, rng, workers, executor, checkpoint)
    setup = runner.setup
    inputs, k, generator = setup.inputs, len(setup.designs), np.random.default_rng([runner.seed, 0])
    buyer, budget = Buyer(runner, collect, data_budget, costs), checks.whole_number("budget", budget)
    affordable = budget // (k * _RUNS_A_CELL * (2 if buyer.names else 1))
    draws = min(max(affordable, _FEWEST_DRAWS), _MOST_DRAWS) if draws is None else checks.whole_number("draws", draws)
    scenarios = ScenarioGrid.of(inputs, draws, generator)
    # Draws from the first posterior would leave too few near the new one, so they are made again after buying.
    redraw = scenarios.sampled and bool(buyer.names)
    # Among many draws some always nearly tie, and the sequential rule would work at those until they went the
    # leader's way. So unless the user asks for it, draws get equal runs.
    even = rule == "equal" or (scenarios.sampled and initial is None)
    share = 1 / (1 + redraw) if scenarios.sampled else _EVEN_SHARE
    spread = max(_STEP, int(share * budget / (k * len(scenarios))))
    initial = spread if initial is None else checks.whole_number("initial", initial, least=2)
    checked_budget(budget, k * len(scenarios), initial * (1 + redraw), "pairs of a design and a scenario")
    search = _Search(runner, scenarios, rule, even, _known_variances(variances, len(scenarios), k), generator)

    with buyer, runner.progress.shown(progress, budget):
        search.start(initial)
        first, monitors = runner.calls, Monitors.of(inputs)
        for purchase in range(1, _PURCHASES * bool(buyer.names) + 1):
            search.run_to(first + max(0, budget // 2 - first) * purchase // _PURCHASES)
            shares: Floats = np.ones(len(buyer.names))
            if rule != "equal":
                shares = information_shares(
                    search.scenarios,
                    likeliest(search.scenarios, inputs),
                    search.tallies.means.argmax(axis=1),
                    buyer.names,
                    buyer.costs,
                )
            inputs, arrived = buyer.buy(
                inputs, buyer.in_shares(shares, buyer.left(buyer.budget * purchase / _PURCHASES))
            )
            search.reweight(arrived)
            monitors = monitors.after(inputs, arrived)
        if redraw:
            search.start(initial, ScenarioGrid.of(inputs, draws, generator))
        search.run_to(budget)
    monitors = monitors.checked()
    monitors.warn()
    return _result(search, inputs, buyer, monitors, alpha)


def _known_variances(variances: Any, scenarios: int, designs: int) -> Floats | None:
    if variances is None:
        return None
    known = np.asarray(variances, dtype=np.float64)
    if known.shape not in ((), (designs,), (scenarios, designs)) or not (np.isfinite(known) & (known >= 0)).all():
        raise ValueError(
            f"variances must be 0 or more: one number, one for each design, or of shape {scenarios, designs}."
        )
    return np.broadcast_to(known, (scenarios, designs)).copy()


class _Search:
    def __init__(
        self,
        runner: Runner,
        scenarios: ScenarioGrid,
        rule: str,
        even: bool,
        known: Floats | None,
        rng: np.random.Generator,
    ) -> None:
        self.runner, self.scenarios, self.rule, self.known, self.rng = runner, scenarios, rule, known, rng
        self.even = even
        self.tallies = FoldedTallies(runner, scenarios.distributions)
        self.earlier_runs = np.zeros(len(runner.setup.designs), np.int64)
        self.history: list[dict[str, Any]] = []

    def start(self, initial: int, scenarios: ScenarioGrid | None = None) -> None:
        if scenarios is not None:
            self.earlier_runs = self.tallies.counts.sum(axis=0)
            self.scenarios, self.tallies = (
                scenarios,
                FoldedTallies(self.runner, scenarios.distributions, 1 + len(scenarios)),
            )
        self.tallies.simulate(np.array(initial))

    def reweight(self, arrived: Mapping[str, Any]) -> None:
        for name, x in arrived.items():
            # Resampled data have no likelihood, and a new category has none under the old draws. Both are redrawn.
            scenarios = self.scenarios.reweighted(name, x)
            self.scenarios = scenarios if np.isfinite(scenarios.log_weights).any() else self.scenarios

    @property
    def variances(self) -> Floats:
        return rules.steadied(self.tallies.variances, self.tallies.counts) if self.known is None else self.known

    def run_to(self, calls: int) -> None:
        runner, tallies, weights = self.runner, self.tallies, self.scenarios.weights
        counts, labels, normals = tallies.counts, runner.setup.labels, np.zeros(len(weights))
        if self.even and calls > runner.calls:
            # Whole scenarios first, so that designs keep sharing their random numbers.
            whole, rest = divmod(calls - runner.calls, len(labels))
            runs = np.tile(
                classical.top_up(np.full(len(counts), 1 / len(counts)), counts[:, 0].copy(), whole)[:, None],
                len(labels),
            )
            runs[weights.argmin(), :rest] += 1
            tallies.simulate(runs)
        while True:
            if self.rule == "balance":
                self.rng.standard_normal(out=normals)
            scenario, design, best, lead = rules.next_cell(tallies.means, self.variances, counts, weights, normals)
            self.history.append({"leader": labels[best], "lead": lead, "replications": runner.calls})
            if runner.calls >= calls:
                return
            done = int(counts[scenario, design])
            extra = min(calls - runner.calls, max(_STEP, int(done * _STEP_GROWTH)))
            tallies.simulate_runs({scenario: (np.full(extra, design), np.arange(done, done + extra))})


def _preferences(means: Floats, weights: Floats) -> Floats:
    """Over the last two axes. Designs that tie share a scenario's weight."""
    wins = means == means.max(axis=-1, keepdims=True)
    return weights @ (wins / wins.sum(axis=-1, keepdims=True))


def _result(search: _Search, inputs: Inputs, buyer: Buyer, monitors: Monitors, alpha: float) -> BudgetResult:
    setup, tallies, weights = search.runner.setup, search.tallies, search.scenarios.weights
    labels, means = setup.labels, tallies.means
    repeats = min(400, max(20, _NOISE_CELLS // means.size))

    # What the scenarios' means might really be, given the noise in their estimates.
    plausible = means + tallies.errors(repeats, search.rng)
    # The sequential rule stops once a close scenario leans the leader's way, so counting its wins would flatter it.
    preference = _preferences(means, weights) if search.even else _preferences(plausible, weights).mean(axis=0)
    if search.scenarios.sampled:
        rows = search.rng.integers(len(weights), size=(repeats, len(weights), 1))
        plausible = np.take_along_axis(plausible, rows, axis=1)
    preferences = _preferences(plausible, weights)
    chances = preferences.mean(axis=0)
    leader = int(preference.argmax())
    pcs = float(np.mean(preferences[:, leader] >= preferences.max(axis=1) - 1e-12))
    order = np.argsort(-chances, kind="stable")
    kept = chances >= chances[order[np.searchsorted(np.cumsum(chances[order])[:-1], 1 - alpha - 1e-9)]]
    kept[leader] = True

    top = np.sort(plausible, axis=-1)[..., -2:]
    leads = plausible - np.where(plausible == top[..., -1:], top[..., :1], top[..., -1:])
    lower, upper = np.quantile(
        leads.reshape(-1, len(labels)),
        [alpha / 2, 1 - alpha / 2],
        axis=0,
        weights=np.tile(weights, repeats),
        method="inverted_cdf",
    )
    columns = {
        "preference": preference,
        "preference_se": np.sqrt(np.mean((preferences - preference) ** 2, axis=0)),
        "replications": tallies.counts.sum(axis=0) + search.earlier_runs,
    }
    chance = f"{preference[leader]:.0%} ± {columns['preference_se'][leader]:.0%}"
    return BudgetResult(
        **design_fields(labels, setup.goal, leader, weights @ means, Bounds(kept, lower, upper), **columns),
        **run_fields(search.runner, *monitors.notes, *buyer.notes, inputs=inputs),
        certified=False,
        guarantee=Guarantee(
            ApproximateChance(pcs, labels[leader], "the most probable best"), findings=monitors.findings
        ),
        stages=len(search.history),
        method=search.rule,
        advice=f"Given the data, design {design_name(labels[leader])} is the real best with probability {chance}.",
        pcs=pcs,
        _history=search.history,
        **buyer.fields(inputs),
    )
