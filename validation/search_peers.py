"""What `search` is measured against: Optuna's default sampler, PyMOSO's R-SPLINE, and random search.

Each gets the same fitted inputs and the same number of calls, with common random numbers. A design that `where`
forbids, or whose runs have been made already, costs no call. Each has its best setting of a few, found on other seeds.
"""

import importlib.util
import json
import os
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import rsiu
from rsiu.simulation.runner import Runner
from validation.search_models import BENCHMARKS, Benchmark

CACHE = "RSIU_PEERS_CACHE"  # the environment variable that names a folder in which to keep the peers' picks
_TUNING = 500  # the first seed on which settings are tried
_TRIALS = {500: (25, 50, 125), 2000: (50, 100, 250), 10_000: (100, 200, 400)}  # which share the budget equally
_MOST_PROPOSED = 3  # times the trials: Optuna can go on proposing designs that cost nothing
_RERUN = 5  # the leaders that share any calls left over
_BREACH = 0.05  # of the optimum: what a pick that breaks a limit is charged, in choosing a setting


class Calls:
    """Runs the simulator for a peer, and counts."""

    def __init__(self, benchmark: Benchmark, inputs: dict[str, Any], budget: int, seed: int) -> None:
        self.benchmark, self.inputs, self.left, self.seed = benchmark, inputs, budget, seed
        self.goal = {"goal": benchmark.goal, "output": next(iter(benchmark.at_most), None)}

    def allows(self, design: Sequence[Any]) -> bool:
        benchmark = self.benchmark
        inside = all(level in levels for level, levels in zip(design, benchmark.levels.values(), strict=True))
        return inside and (benchmark.where is None or benchmark.where(benchmark.design(*design)))

    def means(self, designs: Sequence[Sequence[Any]], replications: int, stage: int = 0) -> np.ndarray:
        """A row for each design: the loss to minimise, then how far past each limit it is, as a share of the limit."""
        benchmark = self.benchmark
        listed = {str(row): benchmark.design(*design) for row, design in enumerate(designs)}
        runner = Runner(rsiu.Problem(benchmark.simulator, listed, self.inputs, **self.goal), self.seed)
        distributions = {name: one._central() for name, one in runner.setup.inputs.items()}
        [block] = runner.run([runner.grid(distributions, stage, np.arange(len(designs)), np.arange(replications))])
        self.left -= runner.calls
        if not benchmark.at_most:
            return -block.outputs.mean(axis=0)[:, None]
        excesses = [block.named[name].mean(axis=0) / limit - 1 for name, limit in benchmark.at_most.items()]
        return np.column_stack([list(map(benchmark.true_value, designs)), *excesses])

    def at_random(self, rng: np.random.Generator) -> tuple[Any, ...]:
        while True:
            design = tuple(levels[rng.integers(len(levels))] for levels in self.benchmark.levels.values())
            if self.allows(design):
                return design


def _standing(means: np.ndarray) -> tuple[float, float]:
    return np.maximum(means[1:], 0).sum(), means[0]


def _pick(calls: Calls, seen: dict[tuple[Any, ...], np.ndarray], replications: int) -> tuple[Any, ...] | None:
    """The best design whose means meet the limits, once any calls left have gone to the leaders."""
    leaders = sorted(seen, key=lambda design: _standing(seen[design]))[:_RERUN]
    if not leaders:
        return None
    if more := calls.left // len(leaders):
        for design, means in zip(leaders, calls.means(leaders, more, stage=1), strict=True):
            seen[design] = np.average([seen[design], means], axis=0, weights=[replications, more])
    best = min(seen if _all_break(seen, leaders) else leaders, key=lambda design: _standing(seen[design]))
    return None if _all_break(seen, [best]) else best


def _all_break(seen: dict[tuple[Any, ...], np.ndarray], designs: Sequence[tuple[Any, ...]]) -> bool:
    return all(np.any(seen[design][1:] > 0) for design in designs)


def random_search(calls: Calls, trials: int) -> tuple[Any, ...] | None:
    rng, replications = np.random.default_rng([calls.seed, 1]), calls.left // trials
    designs = list(dict.fromkeys(calls.at_random(rng) for _ in range(trials)))
    return _pick(calls, dict(zip(designs, calls.means(designs, replications), strict=True)), replications)


def optuna_default(calls: Calls, trials: int) -> tuple[Any, ...] | None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study, benchmark = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=calls.seed)), calls.benchmark
    replications, seen = calls.left // trials, {}
    for _ in range(_MOST_PROPOSED * trials):
        trial = study.ask()
        design = tuple(
            trial.suggest_int(name, levels[0], levels[-1])
            if isinstance(levels, range)
            else trial.suggest_categorical(name, levels)
            for name, levels in benchmark.levels.items()
        )
        if benchmark.where:
            trial.set_constraint("where", float(not calls.allows(design)))
        if not calls.allows(design):
            study.tell(trial, np.inf)
            continue
        if design not in seen:
            [seen[design]] = calls.means([design], replications)
        for name, excess in zip(benchmark.at_most, seen[design][1:], strict=True):
            trial.set_constraint(name, excess)
        study.tell(trial, seen[design][0])
        if len(seen) == trials:
            break
    return _pick(calls, seen, replications)


def r_spline(calls: Calls, setting: tuple[int, float]) -> tuple[Any, ...]:
    """From a random start. It would finish its last iteration past the budget, so its pick is the one it had then."""
    from pymoso.chnbase import Oracle
    from pymoso.prng.mrg32k3a import MRG32k3a
    from pymoso.solvers.rspline import RSPLINE

    rng, budget = np.random.default_rng([calls.seed, 1]), calls.left
    start = calls.at_random(rng)

    class Simulation(Oracle):
        num_obj, dim, stage, pick, least = 1, len(start), 0, start, np.inf

        def hit(self, design: tuple[int, ...], replications: int) -> tuple[bool, Any, Any]:
            if not calls.allows(design):
                return False, None, None
            [[loss]] = calls.means([design], replications, self.stage)
            if calls.left >= 0 and loss < self.least:
                self.pick, self.least = design, loss
            return True, (loss,), (0.0,)  # R-SPLINE makes no use of the standard error

        def crn_advance(self) -> None:
            self.stage, self.least = self.stage + 1, np.inf

    stream = MRG32k3a(tuple(rng.integers(1, 2**31, 6).tolist()))
    simulation = Simulation(stream)
    RSPLINE(simulation, x0=start, sprn=stream, mconst=setting[0], radius=setting[1]).solve(budget)
    return simulation.pick


class Peer(NamedTuple):
    solve: Callable[[Calls, Any], tuple[Any, ...] | None]
    package: str
    settings: Callable[[int], Sequence[Any]]  # for a budget
    applies: Callable[[Benchmark], bool] = lambda benchmark: True
    tunings: int = 6  # the seeds on which each setting is tried

    @property
    def installed(self) -> bool:
        return importlib.util.find_spec(self.package) is not None


def _whole_and_unlimited(benchmark: Benchmark) -> bool:
    return not benchmark.at_most and all(isinstance(levels, range) for levels in benchmark.levels.values())


PEERS = {
    "Optuna": Peer(optuna_default, "optuna", _TRIALS.__getitem__, tunings=3),
    # The first sample size and the neighbourhood's radius: PyMOSO's defaults, then with diagonal steps.
    "R-SPLINE": Peer(r_spline, "pymoso", lambda budget: [(2, 1), (2, 1.5), (8, 1.5)], _whole_and_unlimited),
    "random": Peer(random_search, "numpy", lambda budget: [*_TRIALS[budget], budget // 2]),
}


@cache
def _inputs(name: str, seed: int) -> dict[str, Any]:
    return BENCHMARKS[name].inputs(np.random.default_rng(seed))


def pick(name: str, peer: str, budget: int, setting: Any, seed: int) -> tuple[Any, ...] | None:
    """What a peer picks, on the data that `Benchmark.problem(seed)` has."""
    folder = os.environ.get(CACHE)
    kept = Path(folder, f"{name}, {peer}, {budget}, {setting}, {seed}.json") if folder else None
    if kept and kept.exists():
        design = json.loads(kept.read_text())
        return design and tuple(design)
    design = PEERS[peer].solve(Calls(BENCHMARKS[name], _inputs(name, seed), budget, seed), setting)
    if kept:
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(design))
    return design


def best_setting(name: str, peer: str, budget: int) -> Any:
    benchmark = BENCHMARKS[name]

    def loss(design: Any) -> float:
        if design is None:
            return benchmark.optimum
        return abs(benchmark.distance(design)) + (0 if benchmark.feasible(design) else _BREACH * benchmark.optimum)

    def total(setting: Any) -> float:
        return sum(
            loss(pick(name, peer, budget, setting, seed)) for seed in range(_TUNING, _TUNING + PEERS[peer].tunings)
        )

    return min(PEERS[peer].settings(budget), key=total)
