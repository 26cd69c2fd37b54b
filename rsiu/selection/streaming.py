"""Selecting the best design while data keep arriving."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from rsiu import checks
from rsiu.inputs.diagnostics import InputWarning
from rsiu.inputs.monitor import Monitor
from rsiu.selection.elimination import Elimination, Rule, Stage
from rsiu.selection.recentred import Recentred
from rsiu.selection.result import settled
from rsiu.selection.seiu import Seiu
from rsiu.selection.seiu_mcb import SeiuMcb
from rsiu.selection.streaming_result import StreamingResult, streaming_result
from rsiu.selection.window import checked_drop_rate
from rsiu.simulation.estimate import Estimate
from rsiu.simulation.parallel import progress_bar
from rsiu.simulation.problem import Problem, batches_of, take_batch
from rsiu.simulation.runner import Runner


class _Progress(NamedTuple):
    """Replaced whole at the end of a stage, so an error or an interrupt leaves the last stage intact."""

    state: Elimination
    monitors: dict[str, Monitor]
    certified: bool


class StreamingSelection:
    """`select`, one batch at a time, for use inside a running service.

    It takes the arguments of `select`, without the stream.

    Examples
    --------
    >>> import rsiu
    >>> problem = rsiu.examples.newsvendor(rng=1)
    >>> selection = rsiu.StreamingSelection(problem, 200, rng=1)
    >>> for batch in problem.stream(200, rng=2):
    ...     result = selection.update(batch)
    ...     if selection.done:
    ...         break
    >>> result.best, result.certified
    (9, True)
    """

    def __init__(
        self,
        problem: Problem,
        replications: int,
        *,
        alpha: float = 0.05,
        delta: float = 0,
        method: str = "recentred",
        drop_rate: float | str = "optimal",
        max_stages: int = 1000,
        bounds: Mapping[str, Any] | None = None,
        rng: Any = None,
        workers: int = 1,
        executor: Any = None,
        progress: bool = False,
    ) -> None:
        self._replications = checks.whole_number("replications", replications, least=2)
        self._alpha, self._delta = checks.error_rate(alpha), checks.non_negative("delta", delta)
        self._max_stages = checks.whole_number("max_stages", max_stages)
        self._runner = Runner(problem, rng, workers, executor)
        estimate = Estimate(problem._inputs)
        rule = _rule(problem, estimate, method, self._alpha, drop_rate, bounds)
        monitors = {name: Monitor(model) for name, model in estimate.models.items()}
        self._progress = _Progress(Elimination.start(rule, estimate, len(problem._designs)), monitors, False)
        self._stages: list[Stage] = []
        self._result: StreamingResult | None = None
        self._bar = progress_bar(progress, self._max_stages, "stages")

    @property
    def done(self) -> bool:
        """Whether a design is certified, or `max_stages` is reached."""
        return self._progress.certified or self._progress.state.stages >= self._max_stages

    @property
    def result(self) -> StreamingResult:
        """The result so far."""
        state, monitors, certified = self._progress
        if self._result is None or self._result.stages != state.stages:
            findings = {name: monitor.findings for name, monitor in monitors.items()}
            stages = tuple(self._stages[: state.stages])
            self._result = streaming_result(
                self._runner.problem, state, stages, findings, self._alpha, self._delta, certified, self.done
            )
        return self._result

    def update(self, batch: Mapping[str, Any]) -> StreamingResult:
        """Take a batch, refit, simulate, decide, and return the result so far.

        If it raises, nothing has changed: pass the same batch again. Once done, it returns the same result.
        """
        self._advance(batch)
        return self.result

    def _advance(self, batch: Any) -> None:
        if self.done:
            return
        before, watched, _ = self._progress
        inputs, arrays = take_batch(before.estimate.inputs, batch)
        state, stage = before.advanced(self._runner, Estimate(inputs), self._replications)
        certified = settled(stage.means, stage.lower, stage.kept, self._delta)
        monitors = watched | {name: watched[name].after(x) for name, x in arrays.items()}
        if certified or state.stages == self._max_stages:
            monitors = {name: monitor.checked() for name, monitor in monitors.items()}
        for name, monitor in monitors.items():
            for finding in monitor.findings[len(watched[name].findings) :]:
                warnings.warn(f"Input {name!r}, as streamed: {finding}", InputWarning, stacklevel=3)

        self._stages[before.stages :] = [stage]
        self._progress = _Progress(state, monitors, certified)
        self._bar.set_postfix_str(f"{stage.kept.sum()} designs left", refresh=False)
        self._bar.update()
        if self.done:
            self._bar.close()


def _rule(problem: Problem, estimate: Estimate, method: str, alpha: float, drop_rate: Any, bounds: Any) -> Rule:
    checks.one_of("method", method, ["recentred", "seiu-mcb", "seiu"])
    rate = checked_drop_rate(drop_rate, method != "recentred")
    if method == "seiu":
        return Seiu.from_bounds(alpha, rate, bounds, problem._designs.labels, estimate)
    if bounds is not None:
        raise ValueError("bounds are for method='seiu' alone. Leave them out, or choose that method.")
    # The influence of an observation that has only just arrived is unknown, so resampled data can't be recentred.
    if method == "seiu-mcb" or any(model.family == "empirical" for model in estimate.models.values()):
        return SeiuMcb(alpha, len(problem._designs), rate)
    return Recentred(alpha, len(problem._designs))


def select(
    problem: Problem,
    stream: Iterable[Mapping[str, Any]],
    replications: int,
    *,
    alpha: float = 0.05,
    delta: float = 0,
    method: str = "recentred",
    drop_rate: float | str = "optimal",
    max_stages: int = 1000,
    bounds: Mapping[str, Any] | None = None,
    rng: Any = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool = False,
) -> StreamingResult:
    """Eliminate designs as data arrive, until one is certified as the best in the real system.

    Parameters
    ----------
    problem : Problem
    stream : iterable of mappings
        Each batch maps input names to new observations. It may leave inputs out, or be empty. No batch is taken
        after the last stage.
    replications : int
        Replications of each surviving design at each stage.
    alpha : float
        The chance allowed of a wrong answer.
    delta : float
        A difference that doesn't matter. Above 0, it also stops once the leader is within `delta` of the best.
    method : {"recentred", "seiu-mcb", "seiu"}
        "recentred" moves every output to today's estimate, and needs the fewest stages. "seiu-mcb" averages the
        latest stages. "seiu" does too, with bands that are exact but wide, and needs `bounds`. With an
        empirical input, "recentred" gives way to "seiu-mcb".
    drop_rate : float or "optimal"
        The share of the stages that the moving average leaves out.
    max_stages : int
        Where to give up, as it must on a tie.
    bounds : mapping, optional
        For "seiu": ``output_scale`` and ``lipschitz`` (one number, or one for each design) and ``input_scale``
        (one number, or one for each input's name). The scales are sub-Gaussian: the standard deviation of a
        normal quantity, or half the range of a bounded one. ``lipschitz`` bounds the change in a design's mean
        for each unit of change in any one parameter.
    rng : int, SeedSequence or Generator, optional
    workers : int
        Threads for a compiled simulator, processes for a plain one; -1 for every core.
    executor : concurrent.futures.Executor, optional
        Where to run replications instead.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    StreamingResult
        If the stream or the stages run out first, `certified` is False and `subset` holds the survivors.

    Examples
    --------
    >>> import rsiu
    >>> problem = rsiu.examples.newsvendor(rng=1)
    >>> result = rsiu.select(problem, problem.stream(200, rng=2), 200, rng=1)
    >>> result.best, result.certified
    (9, True)
    """
    batches = batches_of(stream)
    selection = StreamingSelection(
        problem,
        replications,
        alpha=alpha,
        delta=delta,
        method=method,
        drop_rate=drop_rate,
        max_stages=max_stages,
        bounds=bounds,
        rng=rng,
        workers=workers,
        executor=executor,
        progress=progress,
    )
    with selection._bar:
        for batch in batches:
            selection._advance(batch)
            if selection.done:
                break
    return selection.result
