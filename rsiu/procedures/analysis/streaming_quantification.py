"""`quantify` after every batch of a stream, from a few new runs and many earlier ones."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.inference.reuse.inner import Cohort, RunPool
from rsiu.inference.reuse.likelihood import Parameters, sample_of
from rsiu.inference.reuse.outer import ReusedMeans, WeightedDraws
from rsiu.inputs.bayes.posterior import Posterior
from rsiu.inputs.monitor import Monitors
from rsiu.kernels.base import Array
from rsiu.procedures.analysis.quantified import result_fields
from rsiu.procedures.analysis.quantify import QuantifyResult
from rsiu.procedures.claims import Covered
from rsiu.procedures.guarantee import DOUBT, Assumption, Guarantee
from rsiu.simulation.problem import Inputs, Problem, point_estimates, setup_of, take_batch, uncertain
from rsiu.simulation.refusals import instead
from rsiu.simulation.request import Block
from rsiu.simulation.runner import Runner
from rsiu.simulation.scenario_grid import posterior_draws
from rsiu.text import confidence, counted

# New draws cost no runs, and the tails thin out long before the effective size has halved.
_LEAST_SHARE_OF_DRAWS = 0.8
_FEWEST_EFFECTIVE_RUNS = 30  # for the noise at a draw to be near normal, and its variance known
_LEAST_TOP_UP, _MOST_TOP_UPS = 50, 4
_STAGES_KEPT, _LEAST_KEPT = 20, 2000
_MOST_SOURCES = 200  # distinct parameters in a cohort, since each adds a term to every run's likelihood


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StreamingQuantifyResult(QuantifyResult):
    """A `QuantifyResult` with the number of `stages`, and the effective sample sizes of the two layers."""

    stages: int
    effective_draws: float
    effective_runs: float

    def _report(self) -> list[str | pd.DataFrame]:
        sizes = (
            f"After {counted(self.stages, 'stage')}, the effective sample sizes are {self.effective_draws:,.0f} "
            f"posterior draws, and {self.effective_runs:,.0f} runs at a draw."
        )
        return [*super()._report(), sizes]


class _State(NamedTuple):
    inputs: Inputs
    pool: RunPool
    monitors: Monitors
    reported: Monitors | None = None  # as checked for the latest result
    draws: WeightedDraws | None = None
    stages: int = 0
    calls: int = 0


class StreamingQuantification:
    """`quantify` for posterior inputs, one batch at a time, reusing earlier runs by likelihood ratios.

    Parameters
    ----------
    problem : Problem
        Its inputs are posteriors in named families, or known. The simulator must `draw` from them, and not read
        their `params`.
    replications : int
        New replications of each design at each stage. While the runs are worth under 30 at a draw, a stage makes
        up to four more rounds of as many, or of 50. The latest 2,000 are kept, or 20 stages' worth if that is more.
    alpha : float
        The posterior probability allowed that any one interval misses.
    draws : int
        Draws from the posterior. They cost no runs.
    rng, workers, executor
        As in `select`.

    Examples
    --------
    >>> import numpy as np, rsiu
    >>> sales = np.random.default_rng(1).exponential(10, 300)
    >>> problem = rsiu.examples.newsvendor(rng=1).with_inputs(demand=rsiu.posterior(sales[:100], "exponential"))
    >>> twin = rsiu.StreamingQuantification(problem, 100, rng=1)
    >>> for batch in np.split(sales[100:], 4):
    ...     result = twin.update({"demand": batch})
    >>> result.observations, result.effective_runs > 300
    ({'demand': 300}, True)
    """

    def __init__(
        self,
        problem: Problem,
        replications: int,
        *,
        alpha: float = 0.05,
        draws: int = 1000,
        rng: Any = None,
        workers: int = 1,
        executor: Any = None,
    ) -> None:
        self._replications = checks.whole_number("replications", replications, least=2)
        self._alpha, self._draws = checks.error_rate(alpha), checks.whole_number("draws", draws)
        if self._draws * self._alpha < 4:
            raise ValueError(
                f"{draws:,} draws are too few to find the ends of a {confidence(self._alpha)} interval. "
                f"Give draws={np.ceil(4 / self._alpha):.0f} or more, or raise alpha."
            )
        setup = setup_of(problem, continuous=False)
        for name, model in uncertain(setup.inputs).items():
            if not isinstance(model, Posterior) or not point_estimates(setup.inputs)[name].parametric:
                raise TypeError(
                    f"Input {name!r} is {model!r}, but reusing runs needs a posterior with a density. Use "
                    "rsiu.posterior(data, family) with a named family. "
                    + instead(setup, "quantify", "Or call rsiu.quantify after each batch.")
                )
        # Each interval is about one design, so sharing the draws changes none of them.
        self._runner = Runner(setup._replace(common=True), rng, workers, executor, takes_limits=True)
        self._names = list(uncertain(setup.inputs))
        self._state = _State(setup.inputs, RunPool.empty(), Monitors.of(setup.inputs))

    def update(self, batch: Any) -> StreamingQuantifyResult:
        """Take a batch, simulate a little, and return the intervals for the data so far.

        If this raises, nothing has changed, and the batch can be given again.

        Parameters
        ----------
        batch : mapping
            From an input's name to its new observations. It may leave inputs out, or be empty.
        """
        before, stage = self._state, self._state.stages + 1
        rng = np.random.default_rng([self._runner.seed, stage])
        inputs, arrays = take_batch(before.inputs, batch)
        pool, draws = self._carried(inputs, arrays)
        if draws is None or draws.effective_size < _LEAST_SHARE_OF_DRAWS * self._draws:
            draws = WeightedDraws.fresh(Parameters.of(posterior_draws(inputs, self._draws, rng), self._names))

        made, capacity = 0, max(_LEAST_KEPT, _STAGES_KEPT * self._replications)
        for runs in [self._replications, *[max(self._replications, _LEAST_TOP_UP)] * _MOST_TOP_UPS]:
            pool = pool.added(self._cohort(inputs, stage, made + np.arange(runs), rng), capacity)
            means, made = ReusedMeans(pool, draws), made + runs
            if means.effective_runs >= _FEWEST_EFFECTIVE_RUNS:
                break

        # Any result may be the last, so each gets a check. Only those on the monitors' own schedule are carried on,
        # or a long steady stream would be sure to collect a false alarm.
        monitors = before.monitors.after(inputs, arrays)
        checked = monitors.checked()
        state = _State(inputs, pool, monitors, checked, draws, stage, before.calls + made * means.designs)
        result = self._result(state, means, checked)
        checked.warn(before.reported)
        self._state = state
        return result

    def _carried(self, inputs: Inputs, arrays: dict[str, Array]) -> tuple[RunPool, WeightedDraws | None]:
        """What can be reused. Nothing can once a new category appears, since no earlier run could draw it."""
        state = self._state
        old: Any = point_estimates(state.inputs)
        new: Any = point_estimates(inputs)
        if state.draws is None or any(len(old[name].theta) != len(new[name].theta) for name in arrays):
            return RunPool.empty(), None
        return state.pool, state.draws.reweighted(sample_of(arrays, new))

    def _cohort(self, inputs: Inputs, stage: int, numbers: Array, rng: np.random.Generator) -> Cohort:
        """Runs at new draws from the posterior."""
        runner, designs = self._runner, np.arange(len(self._runner.setup.designs))
        parts = np.array_split(numbers, min(len(numbers), _MOST_SOURCES))
        sources = posterior_draws(inputs, len(parts), rng)
        requests = [runner.grid(source, stage, designs, part) for source, part in zip(sources, parts, strict=True)]
        blocks, samples = [], []
        # The first goes alone, to find a simulator that can't be served before much is spent on it.
        for some in (requests[:1], requests[1:]):
            blocks += runner.run(some)
            for name in [name for name in self._names if any(name in block.read for block in blocks)]:
                raise ValueError(
                    f"The simulator reads the params of input {name!r}, so its runs can't be reused at other "
                    "parameters. Use only draw(). "
                    + instead(runner.setup, "quantify", "Or call rsiu.quantify after each batch.")
                )
        for request, block in zip(requests, blocks, strict=True):
            drawn = {name: runner.variates(request, block, name) for name in self._names}
            for row in range(len(block.outputs)):
                samples.append(sample_of({name: rows[row] for name, rows in drawn.items()}, request.distributions))
        counts = np.array([len(part) for part in parts])
        return Cohort(Parameters.of(sources, self._names), counts, samples, Block.joined(blocks))

    def _result(self, state: _State, means: ReusedMeans, monitors: Monitors) -> StreamingQuantifyResult:
        found, cautions = means.intervals(self._alpha), monitors.notes
        assumes = [Assumption("named", name) for name in self._names]
        guarantee = Guarantee(Covered(self._alpha, credible=True), "many runs", assumes, monitors.findings)
        if means.effective_runs < _FEWEST_EFFECTIVE_RUNS:
            cautions.append(
                f"{DOUBT}: the runs are worth only {means.effective_runs:.0f} at a draw of the parameters, which is "
                "usual when a run draws many more values than there are observations. Use rsiu.quantify, or raise "
                "replications."
            )
        return StreamingQuantifyResult(
            **result_fields(self._runner, state.inputs, found, guarantee, cautions),
            method="likelihood ratios",
            replications=state.calls,
            measured_by="",
            stages=state.stages,
            effective_draws=means.draws.effective_size,
            effective_runs=means.effective_runs,
        )

    def __repr__(self) -> str:
        return f"<StreamingQuantification: {counted(self._state.stages, 'stage')}>"
