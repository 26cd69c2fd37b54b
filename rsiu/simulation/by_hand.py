"""Runs that the user makes elsewhere: a table goes out, and outputs come back in any order.

A stage is gone through twice. The first time its requests are only written down; the second time they are answered
from what was told. That works because a simulator elsewhere is taken to read every input's parameters, so no request
depends on an output. Both times the reruns' moves come from one object, which a file can hold.
"""

import copy
import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from rsiu.inputs.families.empirical import is_sample, sorted_sample
from rsiu.inputs.model import value_factor
from rsiu.inputs.scaling import scaled_params, scaled_sample
from rsiu.kernels import random
from rsiu.kernels.base import Array, Floats
from rsiu.simulation.problem import Setup, point_estimates
from rsiu.simulation.refusals import can_be_handed_over
from rsiu.simulation.request import Block, Request, entries_of
from rsiu.simulation.runner import Runner
from rsiu.storage.codec import require
from rsiu.storage.raw_random import run_seeds
from rsiu.text import counted, listing

MOST_RUNS = 1_000_000
ROUNDING = 0.1  # that a parameter may suffer on its way back, as a share of its range over the runs


class _Playback(Runner):
    """Stands in for the simulator: with outputs it plays them back, and without it gives zeros."""

    outside = True

    def __init__(
        self, setup: Setup, seed: int, moves: Any, outputs: Floats | None, named: Mapping[str, Floats]
    ) -> None:
        super().__init__(setup, None, seed=seed, takes_limits=True)
        self.moves = moves
        self.requests: list[Request] = []
        self._told, self._named, self._position = outputs, named, 0

    def answer(self, requests: Sequence[Request]) -> list[Block]:
        self.requests += requests
        blocks = []
        for request in requests:
            start, self._position = self._position, self._position + request.designs.size
            if self._position > MOST_RUNS:
                raise too_many_runs()
            outputs = np.zeros(request.designs.size) if self._told is None else self._told[start : self._position]
            draws = np.zeros((len(request.designs), len(request.distributions)), np.int64)
            outputs = outputs.reshape(request.designs.shape)
            named = dict.fromkeys(self.setup.needed, outputs)
            named |= {name: y[start : self._position].reshape(outputs.shape) for name, y in self._named.items()}
            blocks.append(Block(outputs, draws, {}, frozenset(request.distributions), named=named))
        return blocks


def too_many_runs() -> ValueError:
    return ValueError(
        f"That is over {MOST_RUNS:,} runs, the limit for runs made by hand. Use fewer replications or designs."
    )


class RunOrder:
    """The runs of one stage, numbered from `first`, and the outputs that have come back."""

    def __init__(
        self,
        runner: Runner,
        first: int,
        replications: int,
        stage: Callable[[Runner], Any],
        moves: Any,
        columns: Mapping[str, Sequence[Any]] | None = None,
        lists: Mapping[str, Array] | None = None,
    ) -> None:
        """`moves` is as in `Runner`. If they were stored, so were the runs' `columns` and `lists`."""
        setup, seed = runner.setup, runner.seed
        for name, distribution in point_estimates(setup.inputs).items():
            if not can_be_handed_over(distribution):
                raise ValueError(
                    f"Input {name!r} has seasons but no family, so no parameters to hand to a simulator. Name a "
                    "family for it."
                )
        if replications > MOST_RUNS:
            raise too_many_runs()
        self.setup, self.seed, self.first, self.moves = setup, seed, first, moves
        recorder = _Playback(setup, seed, moves, None, {})
        stage(recorder)
        self._requests, self.outputs = recorder.requests, np.full(recorder.calls, np.nan)
        self.named: dict[str, Floats] = {}
        if columns is not None:
            require(all(len(values) == len(self._requests) for values in columns.values()), "its columns")
            require(all("." in name for name in columns), "its columns")
            self.columns, self.lists = dict(columns), dict(lists or {})

    @property
    def complete(self) -> bool:
        return not np.isnan(self.outputs).any()

    def runner(self) -> Runner:
        """A runner that plays the outputs back."""
        if not self.complete:
            missing = np.flatnonzero(np.isnan(self.outputs)) + self.first
            raise ValueError(
                f"No output yet for {counted(len(missing), 'run')}: {listing(missing.tolist())}. Every run is needed."
            )
        return _Playback(self.setup, self.seed, self.moves, self.outputs, self.named)

    def wanted(self) -> pd.DataFrame:
        return self.runs[np.isnan(self.outputs)].reset_index(drop=True)

    @cached_property
    def columns(self) -> dict[str, Sequence[Any]]:
        """The inputs' parameters and the names of their samples, with a value for each request."""
        rows: list[dict[str, Any]] = [{} for _ in self._requests]
        for position, request in enumerate(self._requests):
            for name, distribution in request.distributions.items():
                rows[position] |= _parameter_columns(name, scaled_params(distribution.params, self._factor(name)))
                if is_sample(distribution):
                    rows[position][f"{name}.sample"] = self._sample_name(name, position)
        return {str(name): values.tolist() for name, values in pd.DataFrame(rows).items()}

    @cached_property
    def lists(self) -> dict[str, Array]:
        """The values of each sample. Those of arrivals are the numbers of periods, whose times are listed too."""
        lists = {
            self._sample_name(name, position): scaled_sample(sorted_sample(distribution), self._factor(name))
            for position, request in enumerate(self._requests)
            for name, distribution in request.distributions.items()
            if is_sample(distribution)
        }
        for name, distribution in self._requests[0].distributions.items() if self._requests else ():
            if distribution.in_periods:
                periods = enumerate(distribution.handed_over(), 1)  # type: ignore[attr-defined]
                lists |= {f"{name}.period[{number}]": times for number, times in periods if len(times)}
        return lists

    @cached_property
    def runs(self) -> pd.DataFrame:
        designs = np.concatenate([request.designs.ravel() for request in self._requests]).tolist()
        table = {
            "run": np.arange(len(designs)) + self.first,
            "design": pd.Series([self.setup.labels[design] for design in designs]),
            "seed": np.concatenate([self._seeds(request) for request in self._requests]),
        }
        sizes = [request.designs.size for request in self._requests]
        return pd.DataFrame(table | {name: np.repeat(values, sizes) for name, values in self.columns.items()})

    def _factor(self, name: str) -> float:
        return value_factor(self.setup.inputs[name])

    def _seeds(self, request: Request) -> Array:
        keys = random.replication_keys(self.seed, request.stage, request.replications, request.owners)
        return np.repeat(run_seeds(random.generator_states(keys)), request.designs.shape[1])

    def _sample_name(self, name: str, position: int) -> str:
        """By the first run that uses it, so that no two stages share a name."""
        own = self._requests[position].distributions[name]
        earliest = next(i for i, request in enumerate(self._requests) if request.distributions[name] is own)
        return f"{name}-{self.first + sum(request.designs.size for request in self._requests[:earliest])}"

    def samples(self) -> pd.DataFrame:
        tables = []
        for _, alike in itertools.groupby(self.lists.items(), lambda item: item[1].shape[1:]):
            names, lists = zip(*alike, strict=True)
            sample, x = np.repeat(names, [len(one) for one in lists]).tolist(), np.concatenate(lists)
            columns = ["value"] if x.ndim == 1 else [f"value[{index}]" for index in range(x.shape[1])]
            tables.append(pd.DataFrame(x, columns=columns).assign(sample=sample)[["sample", *columns]])
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["sample", "value"])

    def with_outputs(self, outputs: Any) -> Self:
        """The order with these outputs recorded too, unless any is at fault."""
        needed = self.setup.needed or ("output",)
        runs, told = _runs_and_outputs(outputs, needed, self.runs.columns if self.setup.output else None)
        positions, numbers = _as_numbers(runs) - self.first, {name: _as_numbers(y) for name, y in told.items()}

        def refuse(bad: Any, problem: str) -> None:
            if bad.any():
                raise ValueError(
                    f"Run {listing(runs[bad].drop_duplicates().tolist())}: {problem} Nothing was recorded."
                )

        whole = positions == np.floor(positions)
        refuse(whole & (positions < 0) & (positions + self.first >= 1), "repeated, since its stage is over.")
        last = self.first + len(self.outputs) - 1
        refuse(
            ~(whole & (positions >= 0) & (positions < len(self.outputs))),
            f"unknown; the runs are {self.first} to {last}.",
        )
        index = positions.astype(np.int64)
        refuse(pd.Index(index).duplicated() | ~np.isnan(self.outputs[index]), "repeated; a run has one output.")
        for name in needed:
            which = f"the output {name!r}" if self.setup.output else "the output"
            why = "is missing or not a finite number. Run it again, since dropping it would bias the answer."
            refuse(np.isnan(numbers[name]), f"{which} {why}")
        for name in self._columns_in(outputs):
            refuse(
                self._differs(name, outputs[name], index),
                f"its {name} is not the one that was asked for. Use the same data, rng and options as for ask(), and "
                "don't round the runs' columns.",
            )
        order = copy.copy(self)
        order.outputs, order.named = self.outputs.copy(), copy.deepcopy(self.named)
        order.outputs[index] = numbers[needed[0]]
        for name, values in numbers.items() if self.setup.output else ():
            order.named.setdefault(name, np.full(len(self.outputs), np.nan))[index] = values
        return order

    def is_described_in(self, outputs: Any) -> bool:
        """Whether the outputs come with their runs' seeds or parameters."""
        return bool(self._columns_in(outputs))

    def runs_shared_with(self, other: "RunOrder") -> int:
        """How many of the first runs are the same in both."""
        index = np.arange(min(len(self.outputs), len(other.outputs)))
        theirs = other.runs.iloc[index]
        differs = np.any([self._differs(name, theirs[name], index) for name in self._columns_in(theirs)], axis=0)
        return int(np.append(differs, True).argmax())

    def _columns_in(self, outputs: Any) -> list[str]:
        return [name for name in ("seed", *self.columns) if isinstance(outputs, pd.DataFrame) and name in outputs]

    def _differs(self, name: str, cells: pd.Series, index: Array) -> Array:
        if name.endswith(".sample"):
            return cells.to_numpy(str) != self.runs[name].to_numpy(str)[index]
        asked = _as_numbers(self.runs[name])
        if name == "seed":
            return _as_numbers(cells) != asked[index]
        # A parameter that never moves shows nothing of which run this is.
        return np.abs(_as_numbers(cells) - asked[index]) > (ROUNDING * np.ptp(asked) or np.inf)


def _as_numbers(cells: pd.Series) -> Floats:
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _runs_and_outputs(
    outputs: Any, needed: tuple[str, ...], asked: pd.Index | None
) -> tuple[pd.Series, dict[str, pd.Series]]:
    """Where outputs are named, any column of numbers is one unless it is among those `asked`."""
    if isinstance(outputs, Mapping | pd.Series):
        runs, values = pd.Series([run for run, _ in outputs.items()], dtype=object), [y for _, y in outputs.items()]
        if asked is None:
            return runs, {"output": pd.Series(values, dtype=object)}
        entries = [entries_of(y) or {} for y in values]
        names = dict.fromkeys([*(name for one in entries for name in one), *needed])
        return runs, {name: pd.Series([one.get(name) for one in entries], dtype=object) for name in names}
    wanted = listing([repr(name) for name in needed], 20)
    if not isinstance(outputs, pd.DataFrame):
        raise TypeError(
            f"Give a DataFrame with 'run' and {wanted}, or a dict from run to output; got {type(outputs).__name__}."
        )
    if not {"run", *needed} <= set(outputs):
        raise ValueError(f"The table needs the columns 'run' and {wanted}; it has {list(outputs)}.")
    others = [] if asked is None else outputs.select_dtypes(["number", "bool"]).columns.difference(asked)
    return outputs["run"], {name: outputs[name] for name in outputs if name in needed or name in others}


def _parameter_columns(name: str, named: Any) -> dict[str, Any]:
    params = named._asdict()
    if "categories" in params:
        return {f"{name}.probabilities[{category}]": p for category, p in zip(*params.values(), strict=True)}
    return {
        f"{name}.{field}{list(index) if index else ''}".replace(" ", ""): np.asarray(value)[index]
        for field, value in params.items()
        for index in np.ndindex(np.shape(value))
    }
