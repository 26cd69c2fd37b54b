"""The steps of the search: value the best run and each source's data, and take whichever gives most for its cost."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from rsiu.inference.gaussian_process import Hyperparameters, Process, fitted
from rsiu.inputs.monitor import Monitors
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.optimize._knowledge.beliefs import Cloud
from rsiu.optimize._knowledge.outliers import Outliers
from rsiu.optimize._knowledge.space import Space, latin_hypercube
from rsiu.optimize._knowledge.surface import Surface
from rsiu.procedures.buying import Buyer
from rsiu.simulation.problem import point_estimates, uncertain
from rsiu.simulation.request import Request
from rsiu.simulation.runner import Runner

MOST_RUNS = 2000  # the model's memory grows as their square, and a fit's time as their cube
_REFIT_GROWTH = 1.2  # of the runs, between fits of the hyperparameters
_SURPRISE = 4.0  # standard deviations. A run that is further from its prediction shows the hyperparameters wrong.
_DESIGN_LENGTH, _INPUT_LENGTH = 0.3, 1.0  # the prior's medians; the first is for each root of a dimension
_FEW_AXES = 4  # of the inputs. Beyond it their lengths grow too, or no two runs would be alike.
# A process that has seen only a broad hill is sure that there is no narrow peak, and would polish the hill for ever.
# So once no run is worth this share of its standard deviation, one run in so many goes to the widest gap.
_SETTLED, _GAP_EVERY = 0.01, 3
_RECORD = 0.25  # of the outputs' range. A run that beats the leader's mean by more may be on a peak.
_FINALISTS, _TRIES = 4, 16  # the designs whose runs are tried again under other parameters, and under how many
_DATA_GROWTH, _LARGEST_SHARE = 0.125, 0.05  # a purchase adds this to a source's data, within this of the budget
_SIZES = 4  # of the batches that are valued, from one purchase up to all that can be afforded


class Run(NamedTuple):
    point: Floats  # the design, and then the inputs' coordinates
    members: dict[str, Any]
    even: bool = False  # whether it was placed to cover the box, whatever the outputs


class Step(NamedTuple):
    """Where things stood after a step."""

    replications: int
    bought: Ints
    leader: Floats
    mean: float


class Search:
    def __init__(self, runner: Runner, buyer: Buyer, budget: int) -> None:
        self.runner, self.buyer, self.budget = runner, buyer, budget
        self.known: Hyperparameters | None = None  # a study may set them, and then none are fitted
        self.space, self.inputs = Space(runner.setup), runner.setup.inputs
        self._rng = np.random.default_rng([runner.seed, 0])
        self.clouds = {name: Cloud.of(model, self._rng) for name, model in uncertain(self.inputs).items()}
        own, others = len(self.space.free), sum(cloud.points.shape[1] for cloud in self.clouds.values())
        lengths = [_DESIGN_LENGTH * math.sqrt(own), _INPUT_LENGTH * math.sqrt(max(1, others / _FEW_AXES))]
        self._usual = np.repeat(lengths, [own, others])
        self.monitors = Monitors.of(self.inputs)
        self._futures: dict[str, tuple[Ints, Floats]] = {}
        self._fitted_at = 0
        self.runs: list[Run] = []
        self.outputs = np.zeros(0)
        self.outliers = Outliers(np.zeros(0, bool))
        self.steps: list[Step] = []

    @property
    def left(self) -> float:
        return self.buyer.left(self.budget) - len(self.runs)

    @property
    def tried(self) -> Floats:
        """Each run's design."""
        return np.array([run.point[: len(self.space.free)] for run in self.runs])

    def begin(self, initial: int | None) -> None:
        """The first runs form a Latin hypercube in the designs and the inputs."""
        count = initial or min(max(10, 2 * len(self._usual) + 2), self.budget // 2)
        levels = latin_hypercube(count, len(self.clouds), self._rng)
        points, picks = self._paired(self.space.spread(count, self._rng), levels)
        self._learn([self._run(*one)._replace(even=True) for one in zip(points, picks, strict=True)], None)

    def advance(self, batch: int) -> bool:
        """Make `batch` runs or one purchase. It returns whether there was anything to do."""
        count = min(batch, int(self.left), max(MOST_RUNS - len(self.runs), 0))
        run, gain = self._next_run(self.surface, []) if count else (None, 0.0)
        rates = [self._rate_of(source) for source in range(len(self.buyer.names))]
        if rates and max(rates) > gain:
            self._buy(int(np.argmax(rates)))
        elif run is not None:
            self._make_runs(run, count)
        else:
            return False
        return True

    def _look(self, process: Process) -> None:
        self.surface = Surface(process, list(self.clouds.values()), self.outliers.tree)
        self._designs = self.space.contenders(self.surface, self.steps[-1].leader if self.steps else None, self._rng)
        mean = float(self.surface.means(self._designs[:1])[0])
        self.steps.append(Step(len(self.runs), self.buyer.bought.copy(), self._designs[0].copy(), mean))
        self.runner.progress.expect(len(self.runs) + int(self.left))

    def _learn(self, runs: list[Run], process: Process | None) -> None:
        """Make the runs, and bring the model up to date."""
        before, outputs = self.outliers.apart, self._simulate(runs)
        self.outputs = np.append(self.outputs, outputs)
        self.outliers = Outliers.among(self.tried, self.outputs, np.array([run.even for run in self.runs]))
        apart, last = self.outliers.apart, process.hyper if process else None
        if process is None or (apart[: len(before)] != before).any():
            self._look(self._refitted(~apart, last))
            return
        surprised = False
        for run, output, outlier in zip(runs, outputs, apart[len(before) :], strict=True):
            if not outlier:
                process = process.added(run.point, output)
                residual = process.whitener[-1] @ (process.outputs - process.hyper.mean)
                surprised |= abs(residual) > _SURPRISE * process.hyper.sd
        due = surprised or len(process.outputs) >= _REFIT_GROWTH * self._fitted_at
        self._look(self._refitted(~apart, last) if due else process)

    def _refitted(self, ordinary: Array, last: Hyperparameters | None) -> Process:
        points, outputs = np.array([run.point for run in self.runs])[ordinary], self.outputs[ordinary]
        self._fitted_at = len(outputs) if np.ptp(outputs) else 0  # equal outputs don't show the units
        return Process.given(self.known or fitted(points, outputs, self._usual, last), points, outputs)

    def _paired(self, designs: Floats, levels: Floats) -> tuple[Floats, Ints]:
        """The designs with the members at these quantiles of each cloud: as points, and as positions in the clouds."""
        picks, parts = np.zeros(levels.shape, np.int64), [designs]
        for source, cloud in enumerate(self.clouds.values()):
            picks[:, source] = cloud.at(levels[:, source])
            parts.append(cloud.points[picks[:, source]])
        return np.hstack(parts), picks

    def _run(self, point: Floats, picks: Ints) -> Run:
        members = {name: cloud.members[pick] for (name, cloud), pick in zip(self.clouds.items(), picks, strict=True)}
        return Run(point.copy(), members)

    def _run_at(self, design: Floats) -> Run:
        """Under inputs that are drawn at random."""
        points, picks = self._paired(design[None], self._rng.random((1, len(self.clouds))))
        return self._run(points[0], picks[0])

    def _next_run(self, surface: Surface, waiting: list[Run]) -> tuple[Run, float]:
        """The run with the greatest knowledge gradient, unless the model's assumptions need a test; and its worth."""
        run, gain = self._best_run(surface)
        own = len(self.space.free)
        if self.outliers.doubted is not None and not waiting:
            return self._run_at(self.outliers.doubted), math.inf
        turn = (len(self.runs) + len(waiting)) % _GAP_EVERY
        if not np.ptp(self.outputs) or (turn == 0 and gain < _SETTLED * surface.process.hyper.sd and not self.known):
            if not waiting and (record := self._unexplained_record()) is not None:
                return self._run_at(record), gain
            tried = np.vstack([self.tried, *(one.point[:own] for one in waiting)])
            if (gap := self.space.widest_gap(tried, self._rng)) is not None:
                return self._run_at(gap)._replace(even=True), gain
        if surface.tree is None:
            return run, gain
        means = surface.means(self._designs)
        if not waiting and means.max() - means[0] > gain:  # it needs only a run to take the lead
            return self._run_at(self._designs[means.argmax()]), means.max() - means[0]
        if 0 < surface.tree.leaf(run.point[:own]).share < 1:  # chosen inputs would bias the share of outliers
            return self._run_at(run.point[:own]), gain
        return run, gain

    def _unexplained_record(self) -> Floats | None:
        """The design of the best output, if it was run only once and the model credits luck or the inputs for it."""
        tried, best = self.tried, self.outputs.argmax()
        doubted = self.outputs[best] - self.steps[-1].mean > _RECORD * np.ptp(self.surface.process.outputs)
        return tried[best] if doubted and (tried == tried[best]).all(axis=1).sum() == 1 else None

    def _best_run(self, surface: Surface) -> tuple[Run, float]:
        """Try each design under some parameters, the best of them under others, and the best of those everywhere."""
        designs, sources = self._designs, len(self.clouds)

        def ranked(where: Floats, levels: Floats) -> tuple[Ints, Run, float]:
            points, picks = self._paired(where, levels)
            gains, variances = surface.value_of_runs(designs, points)
            order = np.lexsort((-variances, -gains))  # if no run can change the choice, the most telling one
            return order, self._run(points[order[0]], picks[order[0]]), gains[order[0]]

        levels = latin_hypercube(len(designs), sources, self._rng)
        order, run, gain = ranked(designs, levels)
        if sources:
            finalists = np.repeat(order[:_FINALISTS], _TRIES)
            levels = np.vstack([levels[order[:1]], latin_hypercube(len(finalists), sources, self._rng)])
            order, _, _ = ranked(designs[np.append(order[0], finalists)], levels)
            _, run, gain = ranked(designs, np.tile(levels[order[0]], (len(designs), 1)))
        return run, gain

    def _make_runs(self, first: Run, count: int) -> None:
        """Each later run of a batch is chosen as if those before it had given what was expected."""
        runs, imagined = [first], self.surface.process
        while len(runs) < count:
            imagined = imagined.added(runs[-1].point)
            runs.append(self._next_run(Surface(imagined, self.surface.clouds, self.surface.tree), runs)[0])
        self._learn(runs, self.surface.process)

    def _simulate(self, runs: list[Run]) -> Floats:
        """Each run has random numbers of its own, because the process takes their noise to be independent."""
        known, space, requests = point_estimates(self.inputs), self.space, []
        for number, run in enumerate(runs, len(self.runs)):
            design = run.point[None, : len(space.free)]
            position = np.zeros(1, np.int64) if space.listed is None else space.positions(design)
            request = Request(known | run.members, 1, position[None], np.array([number]), np.array([-1]))
            requests.append(request._replace(points=space.unscaled(design)) if space.listed is None else request)
        outputs = np.array([block.outputs.item() for block in self.runner.run(requests)])
        self.runs += runs
        return outputs

    def _purchase_size(self, source: int) -> int:
        held, cost = self.clouds[self.buyer.names[source]].model.n, self.buyer.costs[source]
        return int(min(max(1, min(_DATA_GROWTH * held, _LARGEST_SHARE * self.budget / cost)), self.left / cost))

    def _rate_of(self, source: int) -> float:
        """A source's gain for each unit of cost, at its best size of batch. One observation seldom changes a choice."""
        name, cost, least = self.buyer.names[source], self.buyer.costs[source], self._purchase_size(source)
        if least < 1 or not self.buyer.open[source] or not self.clouds[name].points.size:
            return 0.0
        if name not in self._futures or self._futures[name][0][-1] * cost > self.left:
            # They are kept until the source's data change, or the largest can't be afforded.
            sizes = np.unique(np.geomspace(least, max(least, self.left / cost / 2), _SIZES).round().astype(np.int64))
            self._futures[name] = sizes, self.clouds[name].futures(sizes, self._rng)
        sizes, futures = self._futures[name]
        gains = self.surface.value_of_data(self._designs, list(self.clouds).index(name), futures)
        return float(np.max(gains / (sizes * cost)))

    def _buy(self, source: int) -> None:
        name, sizes = self.buyer.names[source], np.zeros(len(self.buyer.names), np.int64)
        sizes[source] = self._purchase_size(source)
        self.inputs, arrived = self.buyer.buy(self.inputs, sizes)
        self.monitors = self.monitors.after(self.inputs, arrived)
        if arrived:
            self.clouds[name] = Cloud.of(uncertain(self.inputs)[name], self._rng, self.clouds[name].axes)
            del self._futures[name]
        self._look(self.surface.process)
