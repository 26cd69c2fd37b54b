"""Streaming selection as an object: stage by stage, saved and loaded, or with its runs made elsewhere."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.inference.derivatives.stored_moves import StoredMoves
from rsiu.inference.estimate import Estimate
from rsiu.inference.moving_average import checked_drop_rate
from rsiu.inference.questions.question import Question
from rsiu.inputs.model import summary_of
from rsiu.inputs.monitor import Monitor, Monitors
from rsiu.kernels.base import Array
from rsiu.legacy import selections as legacy
from rsiu.legacy.runs import EarlierMoves
from rsiu.procedures.feeding import Staged, feed
from rsiu.procedures.streaming import saving
from rsiu.procedures.streaming.elimination import Elimination, Rule, Stage
from rsiu.procedures.streaming.recentred import Recentred
from rsiu.procedures.streaming.result import StreamingResult, streaming_result
from rsiu.procedures.streaming.seiu import Seiu
from rsiu.procedures.streaming.seiu_mcb import SeiuMcb
from rsiu.simulation import identity
from rsiu.simulation.by_hand import RunOrder
from rsiu.simulation.engines.repeating import check_repeats
from rsiu.simulation.problem import Problem, Setup, assuming_family, setup_of, take_batch
from rsiu.simulation.refusals import estimated_inputs
from rsiu.simulation.runner import Runner
from rsiu.storage import codec
from rsiu.storage.atomic import AnyPath
from rsiu.text import listing


class _Progress(NamedTuple):
    """Replaced whole at the end of a stage, so an error or an interrupt leaves the last stage intact."""

    state: Elimination
    monitors: Monitors
    certified: bool
    told: bool = False  # whether the stage's outputs were made elsewhere, so that the simulator can't repeat them


class StreamingSelection:
    """`select`, one batch at a time, for use inside a running service.

    Parameters
    ----------
    problem, replications, alpha, delta, top, method, drop_rate, max_stages, bounds
        As in `select`.
    rng, workers, executor, progress, checkpoint
        As in `select`.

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
        top: int = 1,
        method: str = "recentred",
        drop_rate: float | str = "optimal",
        max_stages: int = 1000,
        bounds: Mapping[str, Any] | None = None,
        rng: Any = None,
        workers: int = 1,
        executor: Any = None,
        progress: bool = False,
        checkpoint: AnyPath | None = None,
    ) -> None:
        self._replications = checks.whole_number("replications", replications, least=2)
        self._question = Question.about(problem, alpha, delta, top)
        self._max_stages = checks.whole_number("max_stages", max_stages)
        self._runner = Runner(problem, rng, workers, executor, checkpoint, takes_limits=True)
        setup = self._runner.setup
        exact = checks.one_of("method", method, ["recentred", "seiu-mcb", "seiu"]) == "seiu"
        # The bounds of the exact method are about a family's parameters.
        inputs = estimated_inputs(setup)
        estimate = Estimate({name: assuming_family(one) if exact else one for name, one in inputs.items()})
        rule = _rule(setup, estimate, method, self._question.comparing_alpha, drop_rate, bounds)
        monitors = Monitors.of(estimate.inputs, eliminates=True)
        self._progress = _Progress(Elimination.start(rule, estimate, len(setup.designs)), monitors, False)
        self._stages: list[Stage] = []
        self._result: StreamingResult | None = None
        self._asked: tuple[Mapping[str, Array], RunOrder] | None = None
        self._runner.progress.show(progress)

    @property
    def done(self) -> bool:
        """Whether a design is certified, none is feasible, or `max_stages` is reached."""
        return self._progress.certified or self._progress.state.stages >= self._max_stages

    @property
    def result(self) -> StreamingResult:
        """The result so far."""
        state = self._progress.state
        if self._result is None or self._result.stages != state.stages:
            self._result = self._result_with(self._runner.warnings(state.estimate.inputs, state.replications))
        return self._result

    def _result_with(self, notes: list[str]) -> StreamingResult:
        state, monitors, certified, _ = self._progress
        notes, findings = notes + monitors.notes, monitors.findings
        stages, setup = tuple(self._stages[: state.stages]), self._runner.setup
        return streaming_result(setup, state, stages, notes, findings, self._question, certified, self.done)

    def update(self, batch: Mapping[str, Any]) -> StreamingResult:
        """Take a batch, refit, simulate, decide, and return the result so far.

        If it raises, nothing has changed: pass the same batch again. Once done, it returns the same result.

        Parameters
        ----------
        batch : mapping
            From an input's name to its new observations. It may leave inputs out, or be empty.
        """
        self._advance(batch)
        return self.result

    def ask(self, batch: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Take a batch, and return the stage's runs to be made elsewhere. With no batch, return those still wanted.

        Each has its number `run`, its `design`, its `seed` and its inputs' parameters. Once done there are none.

        Parameters
        ----------
        batch : mapping, optional
            From an input's name to its new observations. Give {} to start a stage with no new data.
        """
        if self.done:
            return pd.DataFrame(columns=["run", "design", "seed"])
        if batch is not None or not self._asked:
            self._refuse_while_asked()
            self._asked = self._order({} if batch is None else batch, StoredMoves())
        return self._asked[1].wanted()

    def _order(self, batch: Any, moves: Any, *listed: Any) -> tuple[Mapping[str, Array], RunOrder]:
        before = legacy.ready_for_stage(self._progress.state, isinstance(moves, EarlierMoves))
        inputs, arrays = take_batch(before.estimate.inputs, batch)
        stage = partial(before.advanced, inputs=inputs, replications=self._replications, question=self._question)
        return arrays, RunOrder(self._runner, before.replications + 1, self._replications, stage, moves, *listed)

    def samples(self) -> pd.DataFrame:
        """The data that this stage's runs name, as in `Comparison.samples`."""
        return self._asked[1].samples() if self._asked else pd.DataFrame(columns=["sample", "value"])

    def tell(self, outputs: pd.DataFrame | Mapping[int, Any]) -> StreamingResult:
        """Record outputs as `Comparison.tell` does, and return the result so far. The last of them ends the stage.

        Parameters
        ----------
        outputs : DataFrame or mapping
            As in `Comparison.tell`.
        """
        if not self._asked:
            raise ValueError(
                "No runs are wanted, so these are repeated or unknown. Call ask(batch) for the next stage."
            )
        arrays, order = self._asked = self._asked[0], self._asked[1].with_outputs(outputs)
        if order.complete:
            runner = order.runner()
            runner.watch = self._runner.watch
            self._run_stage(runner, arrays)
            self._runner.watch, self._asked = runner.watch, None
        return self.result

    def save(self, path: AnyPath) -> None:
        """Write the whole state to a file, replacing it atomically. Runs that were asked for or told are kept too.

        Parameters
        ----------
        path : str or path
            The file to write, which `load` reads.
        """
        (state, monitors, certified, told), setup = self._progress, self._runner.setup
        contents = {
            "problem": identity.describe_problem(setup),
            "simulator": identity.code_digest(None if told else setup.simulator),
            "seed": self._runner.seed,
            "asks": _asks(setup),
            "options": {
                "replications": self._replications,
                "alpha": self._question.alpha,
                "delta": self._question.delta,
                "top": self._question.top,
                "max_stages": self._max_stages,
            },
            "read": state.estimate.read,
            "hinges": state.estimate.hinges,
            "summaries": {name: summary_of(model) for name, model in state.estimate.models.items()},
            "state": saving.STATE.stored(state),
            "monitors": {name: (m.kept, m.checked_at, m.findings) for name, m in monitors.each.items()},
            "certified": certified,
            "stages": self._stages[: state.stages],
            "watch": self._runner.watch,
            "asked": self._asked and _stored_order(*self._asked),
        }
        saving.write(path, contents)

    @classmethod
    def load(
        cls,
        path: AnyPath,
        problem: Problem,
        *,
        max_stages: int | None = None,
        workers: int = 1,
        executor: Any = None,
        progress: bool = False,
    ) -> StreamingSelection:
        """Go on from a saved file. `problem` must be the one that it started with, first data and all.

        Parameters
        ----------
        path : str or path
            A file that `save` wrote.
        problem : Problem
            The problem as it was before the first batch.
        max_stages : int, optional
            Replaces the saved limit.
        workers, executor, progress
            As in `select`.
        """
        saved = saving.read(path)
        refitted = identity.matched_to_stored(path, saved["problem"], setup_of(problem))
        problem = problem.with_inputs(**refitted)
        if saved.get("asks", "") != _asks(setup_of(problem)):
            raise identity.different_problem(path, "goal, output, at_most, at_least, tolerance or computed")
        with codec.reading(path):
            selection = cls(problem, **saved["options"])
        selection._go_on(
            path, saved, Runner(problem, None, workers, executor, seed=saved["seed"], takes_limits=True), max_stages
        )
        selection._runner.progress.show(progress)
        return selection

    def _go_on(self, path: AnyPath, saved: Mapping[str, Any], runner: Runner, max_stages: int | None) -> None:
        self._runner = runner
        if max_stages is not None:
            self._max_stages = checks.whole_number("max_stages", max_stages)
        with codec.reading(path):
            self._restore(saved)
        state, _, _, told = self._progress
        if state.probe and runner.setup.simulator and not told:
            _check_simulator(path, saved, state, runner)

    def _restore(self, saved: Mapping[str, Any]) -> None:
        setup, first = self._runner.setup, self._progress.state.estimate.models
        models = {name: saving.restored(one, saved["summaries"][name], saved["version"]) for name, one in first.items()}
        estimate = Estimate({**setup.inputs, **models}, frozenset(saved.get("read", ())), saved["hinges"])
        state = saving.STATE.built(legacy.migrated(saved, estimate), estimate=estimate)
        saving.check_consistent(state, len(setup.designs))
        state = legacy.with_latest_check(saved, state)
        each = {name: Monitor(one, models[name], *saved["monitors"][name]) for name, one in first.items()}
        monitors = Monitors(each, eliminates=True, read=estimate.read)
        told = saved["simulator"] == identity.code_digest(None)
        self._progress, self._stages = _Progress(state, monitors, bool(saved["certified"]), told), list(saved["stages"])
        self._runner.watch = watch = saved["watch"]
        # What can't be reported is refused now, and not at the first use.
        str(self._result_with(watch.findings(first, 0) + watch.state_findings()))
        if asked := saved["asked"]:
            if "resampled" in asked:
                self._asked = self._order(asked["batch"], EarlierMoves(asked["resampled"]))
            else:
                self._asked = self._order(
                    asked["batch"], StoredMoves(asked["blocks"]), asked["columns"], asked["lists"]
                )
            runs, back = self.ask()["run"], ~np.isnan(asked["outputs"])
            outputs = asked["named"] if setup.output else {"output": asked["outputs"]}
            if back.any():
                self.tell(pd.DataFrame({"run": runs[back], **{name: y[back] for name, y in outputs.items()}}))

    def _consume(self, batches: Iterable[Any]) -> StreamingResult:
        staged = Staged(self._advance, lambda: self._progress.state.stages, lambda: self.done, lambda: self.result)
        with contextlib.closing(self._runner.progress):
            return feed(staged, itertools.chain(iter(batches), iter(self._stream_ended, None)))

    def _stream_ended(self) -> None:
        """Check the data that came after the last check, as is done when the selection ends."""
        monitors = self._progress.monitors.checked()
        monitors.warn(self._progress.monitors, stacklevel=4)
        self._progress, self._result = self._progress._replace(monitors=monitors), None

    def _refuse_while_asked(self) -> None:
        if self._asked:
            missing = listing(self._asked[1].wanted()["run"].tolist())
            raise ValueError(
                f"This stage still has no output for runs {missing}. Tell those before giving another batch."
            )

    def _advance(self, batch: Any) -> None:
        if not self.done:
            self._refuse_while_asked()
            self._run_stage(self._runner, batch)

    def _run_stage(self, runner: Runner, batch: Any) -> None:
        before = legacy.ready_for_stage(self._progress.state, isinstance(runner.moves, EarlierMoves))
        watched = self._progress.monitors
        inputs, arrays = runner.take_batch(before.estimate.inputs, batch, before.stages + 1)
        state, stage, certified = before.advanced(runner, inputs, self._replications, self._question)
        monitors = watched.after(state.estimate.inputs, arrays).reading(state.estimate.read)
        if certified or state.stages == self._max_stages:
            monitors = monitors.checked()
        monitors.warn(watched, stacklevel=4)

        self._stages[before.stages :] = [stage]
        self._progress = _Progress(state, monitors, certified, runner.outside)
        self._runner.progress.say(f"stages: {state.stages}, designs left: {np.count_nonzero(stage.kept)}")
        if self.done:
            self._runner.progress.close()


def _stored_order(batch: Mapping[str, Array], order: RunOrder) -> dict[str, Any]:
    """Runs that an earlier release asked for are still rebuilt as it made them."""
    told = {"batch": batch, "outputs": order.outputs, "named": order.named}
    if isinstance(order.moves, EarlierMoves):
        return told | {"resampled": order.moves.resampled}
    return told | {"blocks": order.moves.blocks, "columns": order.columns, "lists": order.lists}


def _asks(setup: Setup) -> str:
    """Tolerances and computed outputs count only where there are any, so that older files still match."""
    limits = [limit if limit.tolerance else limit[:3] for limit in setup.limits]
    return identity.digest(setup.goal, setup.output, limits, *setup.computed.items()) if setup.output else ""


def _check_simulator(path: AnyPath, saved: Mapping[str, Any], state: Elimination, runner: Runner) -> None:
    assert state.probe
    designs, outputs = state.probe
    request = runner.grid(state.estimate.distributions, state.stages, designs, np.arange(1))
    edited = saved["simulator"] != identity.code_digest(runner.setup.simulator)
    limited = Question(limits=runner.setup.limits).limited
    try:
        check_repeats(path, outputs, lambda: runner.run([request])[0].stacked(limited).ravel(), edited=edited)
    except ValueError as error:
        if edited or not legacy.excuses(saved, error):
            raise


def _rule(setup: Setup, estimate: Estimate, method: str, alpha: float, drop_rate: Any, bounds: Any) -> Rule:
    rate = checked_drop_rate(drop_rate, method != "recentred")
    if setup.limits and method != "recentred":
        raise ValueError(f"method={method!r} can't honour at_most or at_least. Leave the method out.")
    if method == "seiu":
        return Seiu.from_bounds(alpha, rate, bounds, setup.labels, estimate)
    if bounds is not None:
        raise ValueError("bounds are for method='seiu' alone. Leave them out, or choose that method.")
    if method == "seiu-mcb":
        return SeiuMcb(alpha, len(setup.designs), rate)
    return Recentred(alpha, len(setup.designs))
