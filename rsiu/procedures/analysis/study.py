"""Repeating a procedure on fresh data, to see whether its guarantee holds."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.equality import position_of
from rsiu.inputs.families.family import Distribution, refitted
from rsiu.inputs.findings import InputWarning
from rsiu.inputs.model import as_truth, scaled_like
from rsiu.kernels.base import Floats
from rsiu.procedures.analysis.quantify import QuantifyResult
from rsiu.procedures.analysis.study_result import StudyResult, Truth, study_result
from rsiu.procedures.analysis.truth import Batch, Example, Sizes, fresh_batches, sizes_by_input
from rsiu.simulation import identity
from rsiu.simulation.engines.repeating import check_repeats
from rsiu.simulation.parallel import Pool
from rsiu.simulation.problem import Problem, Setup, point_estimates, setup_of, uncertain, value_factors
from rsiu.simulation.progress import progress_bar
from rsiu.simulation.runner import Runner, by_design
from rsiu.simulation.watch import SimulatorWarning
from rsiu.storage.atomic import AnyPath
from rsiu.text import listing

_TRUTH_BLOCKS = 50


def study(
    procedure: Callable[..., Any],
    problem: Problem,
    *,
    runs: int = 1000,
    observations: Sizes | None = None,
    batch: Batch | None = None,
    truth: Mapping[str, Any] | None = None,
    true_means: Any = None,
    truth_replications: int = 100_000,
    delta: float = 0,
    alpha: float = 0.05,
    rng: Any = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool = False,
    checkpoint: AnyPath | None = None,
) -> StudyResult:
    """Repeat a procedure on fresh data from known inputs, and measure how often it is right.

    Parameters
    ----------
    procedure : callable
        Called as ``procedure(problem, rng=rng)``, with ``stream=`` too if `batch` is given, and ``collect=`` if
        it has such an argument with no default. Fix its other arguments with `functools.partial` or a lambda.
        It returns a result, or just the design that it picks.
    problem : Problem
        Each run refits its uncertain inputs to new data. Known inputs stay known.
    runs : int
        How many times to repeat the procedure, each time on fresh data.
    observations : int or mapping, optional
        The data that each run starts from. By default, as many as the problem's inputs have.
    batch : int, mapping or callable, optional
        The size of each batch of an endless stream: one for all inputs, one for each name, or a function of
        the stage that gives either.
    truth : mapping, optional
        The true distribution of each uncertain input, as a frozen SciPy distribution or a fitted model. By
        default an example's own truth, or else the problem's inputs as fitted.
    true_means : sequence or mapping, optional
        Each design's true mean; for a problem with limits, a DataFrame or dict of those by output, which need
        not hold the computed ones. By default an example's exact means, or else an estimate.
    truth_replications : int
        Replications of each design behind that estimate.
    delta : float
        A pick within `delta` of the best counts as a good selection.
    alpha : float
        The error rate of the study's own confidence intervals.
    rng, workers, executor, progress, checkpoint
        As in `select`. Whole runs are shared among processes.

    Returns
    -------
    StudyResult

    Examples
    --------
    >>> import functools, rsiu
    >>> procedure = functools.partial(rsiu.select, replications=200)
    >>> result = rsiu.study(procedure, rsiu.examples.newsvendor(rng=1), runs=10, batch=500, rng=1)
    >>> result.pcs
    1.0
    """
    runs, alpha = checks.whole_number("runs", runs, least=2), checks.error_rate(alpha)
    delta = checks.non_negative("delta", delta)
    truth_replications = checks.whole_number("truth_replications", truth_replications, least=2 * _TRUTH_BLOCKS)
    runner = Runner(problem, rng, workers, executor, checkpoint, takes_limits=True)
    setup, problem = runner.setup, problem.with_inputs(**runner.checkpoint.refitted if runner.checkpoint else {})
    pool, seed = Pool(workers, executor, threads=False), runner.seed
    models = uncertain(setup.inputs)
    sizes = {name: model.n for name, model in models.items()}
    sizes |= {} if observations is None else sizes_by_input("observations", observations, models, least=0)
    distributions = _true_distributions(problem, truth)
    trial = _Trial(procedure, problem, {name: distributions[name] for name in models}, sizes, batch, seed)
    trial.check()

    if true_means is None and truth is None and isinstance(problem, Example) and not value_factors(models):
        true_means = problem._true_means
    with progress_bar(progress, runs, "runs") as bar:
        if true_means is None:
            known = _estimated_truth(runner, distributions, truth_replications)
        else:
            known = _given_truth(true_means, setup)
        asked = [setup.goal, setup.output, setup.limits, known.feasible] if setup.output else []
        asked += [known.acceptable] if setup.limits else []
        journal = runner.checkpoint and runner.checkpoint.journal
        key = f"study {trial.digest(known.means, delta, *asked)}" if journal else ""
        rows: list[dict[str, Any]] = []
        while journal and len(rows) < runs and (stored := journal.get(f"{key} {len(rows)}")):
            rows += stored[: runs - len(rows)]
        if journal:
            _check_unchanged(runner, key, rows[:1], partial(trial.run_all, known, delta, range(1)))
        bar.update(len(rows))
        step = 1 if pool.serial else max(1, runs // (16 * pool.workers))
        chunks = [range(start, min(runs, start + step)) for start in range(len(rows), runs, step)]
        for scored in pool.map(partial(trial.run_all, known, delta), chunks):
            if journal:
                journal.put(f"{key} {len(rows)}", scored)
            rows += scored
            bar.update(len(scored))
    return study_result(runner.setup, rows, known, delta, alpha)


def _check_unchanged(runner: Runner, key: str, first: list[Any], first_again: Callable[[], list[Any]]) -> None:
    """Scores are too coarse to show every change to the simulator, so the checkpoint gets a few outputs to repeat."""

    def scores(rows: list[Any]) -> Floats:
        return np.nan_to_num(np.array(list(rows[0].values()), np.float64), nan=-1)

    if runner.setup.simulator:
        designs = np.unique(np.linspace(0, len(runner.setup.designs) - 1, 6).astype(np.int64))
        runner.run([runner.grid(point_estimates(runner.setup.inputs), int(key[-8:], 16), designs, np.arange(2))])
    if first and runner.checkpoint:
        path = runner.checkpoint.path
        check_repeats(path, scores(first), lambda: scores(first_again()), edited=False, what="procedure")


def _true_distributions(problem: Problem, truth: Mapping[str, Any] | None) -> dict[str, Distribution]:
    if truth is not None and not isinstance(truth, Mapping):
        raise TypeError(f"truth must be a dict from an input's name to its true distribution; got {truth!r}.")
    models = uncertain(problem.inputs)
    for name in truth or {}:
        checks.one_of("An uncertain input's name in truth", name, models)
    own = problem._truth if isinstance(problem, Example) else {}
    given = {name: as_truth(models[name], one) for name, one in (truth or {}).items()}
    return point_estimates(setup_of(problem.with_inputs(**{**own, **given})).inputs)


def _given_truth(true_means: Any, setup: Setup) -> Truth:
    by_output = isinstance(true_means, Mapping | pd.DataFrame) and all(name in true_means for name in setup.needed)
    if setup.limits and not by_output:
        raise ValueError(
            f"With limits, true_means must be a DataFrame or dict with the outputs {listing(setup.needed)}."
        )
    if not (setup.output and by_output):
        return Truth(_given_means(true_means, setup.labels))
    means = {name: _given_means(true_means[name], setup.labels) for name in setup.needed} | dict(setup.computed)
    feasible, acceptable = ((one >= 0).all(axis=0) for one in _slack(setup, means))
    return Truth(means[setup.output], feasible=feasible, acceptable=acceptable)


def _slack(setup: Setup, means: Mapping[str, Floats]) -> Floats:
    """(2, limits, designs): how far each mean is inside its limit, and inside the limit plus its tolerance."""
    strict = [limit.inside(means[limit.output], limit.value) for limit in setup.limits]
    tolerated = [limit.inside(means[limit.output], limit.acceptable) for limit in setup.limits]
    return np.reshape([strict, tolerated], (2, len(setup.limits), len(setup.designs)))


def _given_means(true_means: Any, labels: list[Any]) -> Floats:
    if isinstance(true_means, Mapping | pd.Series):
        true_means = [true_means[label] for label in labels if label in true_means]
    means = np.asarray(true_means, dtype=np.float64)
    if means.shape != (len(labels),) or not np.isfinite(means).all():
        raise ValueError(f"true_means needs one finite number for each of the {len(labels)} designs.")
    return means


def _estimated_truth(runner: Runner, distributions: Mapping[str, Distribution], replications: int) -> Truth:
    designs, numbers = np.arange(len(runner.setup.designs)), np.arange(replications // _TRUTH_BLOCKS)
    setup, means = runner.setup, []
    for stage in range(_TRUTH_BLOCKS):
        (block,) = runner.run([runner.grid(distributions, stage, designs, numbers)])
        means.append(
            [by_design(y, len(designs)).mean(axis=1) for y in block.stacked(one.output for one in setup.limits)]
        )
    blocks, *limited = np.swapaxes(means, 0, 1)
    slack = _slack(setup, {one.output: y.mean(axis=0) for one, y in zip(setup.limits, limited, strict=True)})
    feasible, acceptable = ((one >= 0).all(axis=0) for one in slack)
    gaps = blocks - blocks[:, np.where(feasible, blocks.mean(axis=0), -np.inf).argmax(), None]
    # Taking off the first block leaves an output that never varies no error from rounding.
    se, gap_se, *slack_se = ((y - y[0]).std(axis=0, ddof=1) / np.sqrt(_TRUTH_BLOCKS) for y in (blocks, gaps, *limited))
    near = (np.abs(slack) < 3 * np.reshape(slack_se, slack.shape[1:])).any(axis=(0, 1))
    goal = setup.sign * blocks.mean(axis=0)
    return Truth(goal, se, gap_se, len(numbers) * _TRUTH_BLOCKS, feasible, near, acceptable)


@dataclass(frozen=True)
class _Trial:
    """One run of a study, which depends on the seed and its number alone."""

    procedure: Callable[..., Any]
    problem: Problem
    truth: Mapping[str, Distribution]
    sizes: Mapping[str, int]
    batch: Batch | None
    seed: int

    def _arguments(self, run: int) -> dict[str, Any]:
        arguments: dict[str, Any] = {"rng": np.random.default_rng([self.seed, run, 0])}
        if self.batch is not None:
            arguments["stream"] = fresh_batches(self.truth, self.batch, [self.seed, run, 1])
        collect = inspect.signature(self.procedure).parameters.get("collect")
        if collect is not None and collect.default is collect.empty:
            generators = np.random.default_rng([self.seed, run, 2]).spawn(len(self.truth))
            sources = zip(self.truth.items(), generators, strict=True)
            arguments["collect"] = {name: partial(d.sample, rng=generator) for (name, d), generator in sources}
        return arguments

    def digest(self, *scoring: Any) -> str:
        batch = identity.code_digest(self.batch) if callable(self.batch) else self.batch
        code = [identity.code_digest(function) for function in (self.procedure, self.problem.simulator)]
        return identity.digest(code, identity.distributions_digest(self.truth), self.sizes, batch, scoring)

    def check(self) -> None:
        if not callable(self.procedure):
            raise TypeError(
                f"procedure must be a function, such as partial(rsiu.select, replications=100); got {self.procedure!r}."
            )
        arguments = self._arguments(0)
        try:
            inspect.signature(self.procedure).bind(self.problem, **arguments)
        except TypeError as error:
            call = ", ".join(["problem", *(f"{name}=..." for name in arguments)])
            raise TypeError(
                f"study calls procedure({call}), which fails: {error}. Fix other arguments with functools.partial, "
                "and give batch= if, and only if, the procedure takes a stream."
            ) from None

    def run_all(self, known: Truth, delta: float, runs: range) -> list[dict[str, Any]]:
        with warnings.catch_warnings():
            for category in (InputWarning, SimulatorWarning):
                warnings.simplefilter("ignore", category)  # counted from the results instead
            return [self._score(self._run(run), known, delta) for run in runs]

    def _run(self, run: int) -> Any:
        generator = np.random.default_rng([self.seed, run, 3])
        inputs = {
            name: scaled_like(refitted(model._from_scratch, self.truth[name], self.sizes[name], generator), model)
            for name, model in uncertain(self.problem.inputs).items()
        }
        try:
            return self.procedure(self.problem.with_inputs(**inputs), **self._arguments(run))
        except Exception as error:
            # One run's live state is no use to the caller, and can't be sent back from another process.
            vars(error).pop("resume", None)
            error.__notes__ = [f"This was in run {run} of the study."]
            raise

    def _score(self, result: Any, known: Truth, delta: float) -> dict[str, Any]:
        labels = setup_of(self.problem).labels
        if not hasattr(result, "tried"):  # as a search's result has
            return self._score_among(labels, result, known, delta)
        # A search's claims are about its finalists, but its pick is judged against every design.
        rows = [position_of(label, labels) for label in result.table.index]
        feasible, acceptable = (np.broadcast_to(one, len(labels))[rows] for one in (known.feasible, known.acceptable))
        among = Truth(known.means[rows], feasible=feasible, acceptable=acceptable)
        claims = self._score_among([labels[row] for row in rows], result, among, delta)
        return claims | self._score_among(labels, result.best, known, delta)

    def _score_among(self, labels: list[Any], result: Any, known: Truth, delta: float) -> dict[str, Any]:
        sign = setup_of(self.problem).sign
        shortfall, rounding = known.shortfalls(sign), known.rounding
        if isinstance(result, QuantifyResult):
            covered = (result.table["lower"] <= known.means + rounding) & (
                known.means - rounding <= result.table["upper"]
            )
            return {
                "mean_coverage": covered.mean(),
                "warned": bool(result.warnings),
                "replications": result.replications,
            }
        pick = getattr(result, "best", result)
        position = None if pick is None else position_of(pick, labels)
        feasible, acceptable = np.broadcast_to(known.feasible, len(labels)), np.isfinite(shortfall)
        loss = shortfall[position] if position is not None else np.inf if feasible.any() else 0.0
        wanted = np.sort(shortfall[feasible])[: (top := getattr(result, "top", 1))]
        row = {"best": position, "pcs": loss <= rounding, "good_selection": loss <= delta + rounding}
        if hasattr(result, "subset"):
            kept = np.sort([shortfall[position_of(label, labels)] for label in result.subset])[: len(wanted)]
            row["subset_coverage"] = len(kept) == len(wanted) and bool((kept <= wanted + rounding).all())
            row["subset_size"] = len(result.subset)
        table, rivals = getattr(result, "table", None), feasible
        if isinstance(table, pd.DataFrame) and "feasible" in table:
            yes, no = (table["feasible"].to_numpy() == word for word in ("yes", "no"))
            row["feasibility_coverage"] = not ((yes & ~acceptable) | (no & feasible)).any()
            rivals = feasible | (yes & acceptable)
        if setup_of(self.problem).limits and hasattr(result, "recommended"):
            row["recommended"] = result.recommended is not None
            row["wrongly_recommended"] = row["recommended"] and not acceptable[position_of(result.recommended, labels)]
        if (
            isinstance(table, pd.DataFrame)
            and {"lower", "upper"} <= set(table)
            and (table["lower"].notna().all() or ("feasible" in table and table["lower"].notna().any()))
        ):
            lead, lower, upper = known.leads(sign, rivals), table["lower"].to_numpy(), table["upper"].to_numpy()
            row["interval_coverage"] = bool(((lower <= lead + rounding) & (lead - rounding <= upper))[rivals].all())
        if hasattr(result, "certified"):
            row["certified"] = bool(result.certified)
            worst = max([loss, *(shortfall[position_of(one, labels)] for one in getattr(result, "leaders", ()))])
            # With too few feasible designs to fill the places, any acceptable one may take a spare place.
            too_poor = worst > wanted[-1] + delta + rounding if len(wanted) == top else np.isinf(worst)
            row["wrongly_certified"] = row["certified"] and bool(too_poor)
        if hasattr(result, "warnings"):
            row["warned"] = bool(result.warnings)
        for effort in ("stages", "replications", "observations"):
            if hasattr(result, effort):
                amount = getattr(result, effort)
                row[effort] = sum(amount.values()) if isinstance(amount, Mapping) else amount
        return row
