"""How near `search` comes to the optimum, beside its peers, and whether its promises hold on fresh data."""

import contextlib
import time
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import numba
import numpy as np

import rsiu
from rsiu.inference.questions.question import Question
from validation import search_peers
from validation.report import Report
from validation.search_models import BENCHMARKS, FEW_DATA, FEW_DATA_PRICED, Benchmark

BUDGETS = (500, 2000, 10_000)
TARGET = 0.5  # search's distance from the optimum, over the better peer's
MOST_MILLISECONDS = 5
_SEEDS, _OPTUNA_SEEDS = 20, {10_000: 5}  # its own work grows fast with the trials
_MODELS = BENCHMARKS | {"stock, few data": FEW_DATA, "priced stock, few data": FEW_DATA_PRICED}
# A model, its budget, and the data sets. The flow line is left out, since its exact mean output is not known.
_PROMISED = [
    ("centre", 4000, 60),
    ("stock", 2000, 50),
    ("stock, few data", 2000, 50),
    ("priced stock, few data", 2000, 50),
    ("inventory", 500, 100),
    ("two hills", 500, 100),
]
_LEAST_CAPACITY = 100
_FRESH = 10_000  # the first seed of those data sets


class _Delay(NamedTuple):
    delay: float


class Searched(NamedTuple):
    recommended: tuple[Any, ...] | None
    calls: int
    seconds: float
    finalists: list[tuple[Any, ...]]
    subset: list[tuple[Any, ...]]
    intervals: np.ndarray  # (finalists, outputs, 3): the mean, and the interval's ends


def searched(name: str, budget: int, seed: int) -> Searched:
    """The intervals are for the limited outputs, or for the goal if there are none."""
    benchmark = _MODELS[name]
    problem = benchmark.problem(seed)
    started = time.process_time()
    result = rsiu.search(problem, budget, rng=seed)
    seconds, outputs = time.process_time() - started, result.outputs
    ends = [outputs[output][["mean", "lower", "upper"]] for output in benchmark.at_most or outputs.columns.unique(0)]
    recommended = None if result.recommended is None else tuple(result.recommended)
    finalists, subset = list(map(tuple, result.table.index)), list(map(tuple, result.subset))
    return Searched(recommended, result.replications, seconds, finalists, subset, np.stack(ends, axis=1))


def _searches(report: Report, name: str, budget: int, seeds: range) -> list[Searched]:
    runs = report.map(partial(searched, name, budget), seeds)
    report.require(max(run.calls for run in runs) <= budget, f"search passed its budget of {budget:,} on {name}")
    return runs


def _distances(benchmark: Benchmark, picks: list[Any]) -> np.ndarray:
    """Of the picks that truly meet the limits."""
    return np.array([benchmark.distance(one) for one in picks if one is not None and benchmark.feasible(one)])


def _broken(benchmark: Benchmark, picks: list[Any]) -> float:
    return float(np.mean([one is not None and not benchmark.feasible(one) for one in picks]))


def _mean_and_se(values: np.ndarray, unit: str = "") -> str:
    if len(values) < 2:
        return f"{values[0]:.3g}{unit} (one pick)" if len(values) else "no pick"
    return f"{values.mean():.3g}{unit} ± {values.std(ddof=1) / len(values) ** 0.5:.2g}"


def _peers_picks(report: Report, name: str, budget: int) -> dict[str, list[Any]]:
    picks = {}
    for title, peer in search_peers.PEERS.items():
        if peer.installed and peer.applies(BENCHMARKS[name]):
            setting = peer.settings(budget)[0] if report.quick else search_peers.best_setting(name, title, budget)
            seeds = report.runs(_OPTUNA_SEEDS.get(budget, _SEEDS) if title == "Optuna" else _SEEDS, 2)
            picks[title] = report.map(partial(search_peers.pick, name, title, budget, setting), range(seeds))
    return picks


def beside_peers(report: Report, name: str, budget: int) -> None:
    benchmark, runs = BENCHMARKS[name], _searches(report, name, budget, range(report.runs(_SEEDS, 3)))
    picks = {"`search`": [run.recommended for run in runs]} | _peers_picks(report, name, budget)
    distances = {method: _distances(benchmark, designs) for method, designs in picks.items()}
    ours, *theirs = (one.mean() if len(one) else np.inf for one in distances.values())
    cell = {"Benchmark": name, "Budget": f"{budget:,}"}
    row = cell | dict.fromkeys(["`search`", *search_peers.PEERS], "")
    row |= {method: _mean_and_se(one) for method, one in distances.items()}
    row["Ratio"] = f"{ours / min(theirs):.2f}" if 0 < min(theirs) < np.inf and ours < np.inf else ""
    row[f"At most {TARGET}"] = "yes" if ours < np.inf and ours <= TARGET * min(theirs) + 1e-9 else "no"
    milliseconds = 1000 * np.median([run.seconds / run.calls for run in runs])  # the first run also compiles
    report.add("search", row | {"ms a call": f"{milliseconds:.2f}"})
    report.require(report.quick or milliseconds < MOST_MILLISECONDS, f"search took {milliseconds:.1f} ms a call")
    if benchmark.at_most:
        for method, designs in picks.items():
            cell[f"{method} broke"] = f"{_broken(benchmark, designs):.2f}"
            cell[f"{method} had none"] = f"{designs.count(None) / len(designs):.2f}"
        report.add("search_breaches", cell)


def _recommendations(report: Report, benchmark: Benchmark, runs: list[Searched], cell: dict[str, Any]) -> None:
    picks = [run.recommended for run in runs]
    broken, given = _broken(benchmark, picks), 1 - picks.count(None) / len(picks)
    row = cell | {"Broke no limit": f"{1 - broken:.3f}", "None recommended": f"{1 - given:.3f}"}
    row["Met the limits, if recommended"] = f"{1 - broken / given:.3f}" if given else ""
    row["Dearer than the best"] = _mean_and_se(100 * _distances(benchmark, picks) / benchmark.optimum, "%")
    report.add("search_limits", row)
    report.require_level(1 - broken, len(runs), f"search's recommendation, {cell['Model']}, {cell['Budget']} calls")


def _intervals(report: Report, benchmark: Benchmark, runs: list[Searched], cell: dict[str, Any]) -> None:
    scales = np.array(list(benchmark.at_most.values()) or [benchmark.optimum])
    covered, half_widths, errors, kept = [], [], [], []
    for run in runs:
        truths = [list(benchmark.true_means(one).values()) or [benchmark.true_value(one)] for one in run.finalists]
        mean, lower, upper = np.moveaxis(run.intervals - np.array(truths)[..., None], -1, 0) / scales
        has_interval = np.isfinite(upper - lower)  # a finalist that can't win on cost may never be run
        covered.append(np.mean(((lower <= 0) & (upper >= 0))[has_interval]))
        half_widths.extend((upper - lower)[has_interval] / 2)
        errors.extend(mean[has_interval])
        distances = {one: benchmark.distance(one) for one in run.finalists if benchmark.feasible(one)}
        best = [one for one, distance in distances.items() if distance <= min(distances.values()) + 1e-9]
        kept.append(not best or any(one in run.subset for one in best))
    row = cell | {"Finalists": f"{np.mean([len(run.finalists) for run in runs]):.1f}"}
    row |= {"Kept the best finalist": f"{np.mean(kept):.3f}", "Covered": _mean_and_se(np.array(covered))}
    row |= {"Half-width": f"{np.mean(half_widths):.1%}", "Bias": f"{np.mean(errors):+.1%}"}
    report.add("search_intervals", row | {"Root mean square error": f"{np.sqrt(np.mean(np.square(errors))):.1%}"})
    what = f"{cell['Model']}, {cell['Budget']} calls"
    report.require_level(np.mean(kept), len(runs), f"search's subset, {what}")
    report.require_level(np.mean(covered), len(runs), f"search's intervals, {what}")


def promises(report: Report, name: str, budget: int, data_sets: int) -> None:
    benchmark, runs = _MODELS[name], _searches(report, name, budget, range(_FRESH, _FRESH + report.runs(data_sets, 3)))
    cell = {"Model": name, "Budget": f"{budget:,}", "Data sets": len(runs)}
    if benchmark.at_most:
        _recommendations(report, benchmark, runs, cell)
    _intervals(report, benchmark, runs, cell)


@numba.njit
def _supplied(design: Any, inputs: Any, rng: Any) -> Any:
    i = inputs
    work = (i.s0, i.s1, i.s2, i.s3, i.s4, i.s5, i.s6, i.s7, i.s8, i.s9, i.s10, i.s11)[design.supplier]
    return _Delay(work.draw(100).mean() * _LEAST_CAPACITY / design.capacity)


def _capacity(design: Any) -> float:
    return design.capacity


def _capacity_bought(allowance: bool, seed: int) -> float:
    """Twelve suppliers are truly alike, and each has its own data, so a search picks the luckiest."""
    world = np.random.default_rng(seed)
    inputs = {f"s{n}": rsiu.fit(world.exponential(1, 200), "exponential") for n in range(12)}
    limits = {"output": "cost", "computed": {"cost": _capacity}, "at_most": {"delay": 1}}
    grid = rsiu.Grid(capacity=range(50, 200), supplier=range(12))
    with contextlib.nullcontext() if allowance else mock.patch.object(Question, "stricter", lambda _, a, *__: a):
        design = rsiu.search(rsiu.Problem(_supplied, grid, inputs, goal="min", **limits), 1000, rng=seed).recommended
    return np.nan if design is None else design.capacity


def luck(report: Report) -> None:
    for allowance in (True, False):
        bought = np.array(report.map(partial(_capacity_bought, allowance), range(_FRESH, _FRESH + report.runs(100))))
        safe, dearer = 1 - np.mean(bought < _LEAST_CAPACITY), np.nanmean(bought) / _LEAST_CAPACITY - 1
        row = {"Allowance for luck": "yes" if allowance else "no", "Broke no limit": f"{safe:.3f}"}
        row |= {"None recommended": f"{np.isnan(bought).mean():.3f}", "Dearer than the best": f"{dearer:.1%}"}
        report.add("search_luck", row)
        if allowance:
            report.require_level(safe, len(bought), "search's recommendation among equal suppliers")


def run(report: Report) -> None:
    if report.quick:  # each worker would compile the simulators again
        report.workers = 1
    for title, peer in search_peers.PEERS.items():
        if not peer.installed:
            print(f'  {title} is left out, since {peer.package} is not installed. The "benchmark" extra has it.')
    for name in ["inventory"] if report.quick else BENCHMARKS:
        for budget in BUDGETS[:1] if report.quick else BUDGETS:
            beside_peers(report, name, budget)
    for name, budget, data_sets in [("stock", 500, 3)] if report.quick else _PROMISED:
        promises(report, name, budget, data_sets)
    if not report.quick:
        luck(report)
