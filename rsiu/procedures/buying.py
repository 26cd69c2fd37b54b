"""Buying observations through the user's functions, without overspending or losing any."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.inputs.findings import InputWarning
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.procedures.report import MOST_COUNTED
from rsiu.procedures.result import SelectionResult
from rsiu.simulation.problem import Inputs, take_batch, uncertain
from rsiu.simulation.runner import Runner
from rsiu.text import counted, number

_MOST_FAILURES_IN_A_ROW = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BudgetResult(SelectionResult):
    """A `SelectionResult` from a procedure that may buy data. Its table has each design's `replications`.

    Attributes
    ----------
    pcs : float
        The approximate chance that `best` is right. It is an estimate, not a guarantee. With limits, that means that
        it meets them, to within any tolerance, and no design that meets them strictly is better.
    spent : DataFrame
        For each source that could be bought from, the `observations` bought and their `cost`.
    collected : dict
        For each such source, a list of everything that its function returned.
    inputs : dict
        The input models with the new data, for ``problem.with_inputs(**result.inputs)``.
    """

    pcs: float
    spent: pd.DataFrame
    collected: dict[str, list[Any]]
    inputs: dict[str, Any]

    def _effort(self) -> str:
        bought = [f"{n:,} of {name} for {number(cost)}" for name, n, cost in self.spent.itertuples()]
        if len(bought) > MOST_COUNTED:
            count, cost = self.spent["observations"], self.spent["cost"].sum()
            most = f" (most of {count.idxmax()}: {count.max():,})" * bool(count.any())
            inputs = counted(int((count > 0).sum()), "input")
            bought = [f"{counted(int(count.sum()), 'observation')} of {inputs} for {number(cost)}{most}"]
        return super()._effort() + f" Bought {', '.join(bought)}." * bool(bought)


def checked_costs(costs: Any, names: Iterable[str]) -> Floats:
    names = list(names)
    if costs is not None and (not isinstance(costs, Mapping) or set(costs) != set(names)):
        raise ValueError(f"costs must be a dict with a price for each of {names}, and no other; got {costs!r}.")
    return np.array([1.0 if costs is None else checks.positive(f"The cost of {name!r}", costs[name]) for name in names])


class Buyer:
    """As a context manager, it hands what was bought to any exception, as `error.collected`."""

    def __init__(
        self, runner: Runner, collect: Mapping[str, Callable[[int], Any]] | None, data_budget: Any, costs: Any
    ) -> None:
        if (collect is None) != (data_budget is None) or (collect is None and costs is not None):
            raise ValueError(
                "To buy data, give both collect and data_budget, and costs if prices differ; else give none."
            )
        if collect is not None and not (isinstance(collect, Mapping) and all(map(callable, collect.values()))):
            raise TypeError(
                "collect must be a dict from an input's name to a function f(size) that returns observations."
            )
        self.collect = dict(collect or {})
        self.names = [
            checks.one_of("An uncertain input's name in collect", name, uncertain(runner.setup.inputs))
            for name in self.collect
        ]
        self.budget = 0.0 if data_budget is None else checks.non_negative("data_budget", data_budget)
        self.costs = checked_costs(costs, self.names)
        self.bought, self._failures = np.zeros((2, len(self.names)), np.int64)
        self.collected: dict[str, list[Any]] = {name: [] for name in self.names}
        self._journal = runner.checkpoint and runner.checkpoint.journal
        # What an earlier run bought, oldest first. Each source's purchases are used up before it is asked again.
        self._earlier = sorted(
            self._journal.keys("purchase ") if self._journal else [], key=lambda key: int(key.split()[1])
        )
        self._purchases = int(self._earlier[-1].split()[1]) if self._earlier else 0
        self._notes: dict[tuple[str, str], str] = {}

    def __enter__(self) -> Buyer:
        return self

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        if error is not None and any(self.collected.values()):
            error.collected = self.collected
            error.add_note("The data that were bought before this are in the exception's `collected`.")
        elif error is None:
            for note in self.notes:
                warnings.warn(note, InputWarning, stacklevel=3)

    @property
    def open(self) -> Array:
        """Which sources are still worth asking."""
        return self._failures < _MOST_FAILURES_IN_A_ROW

    @property
    def notes(self) -> list[str]:
        return list(self._notes.values())

    def left(self, allowed: float) -> float:
        """What remains of an allowance. A hair is added so that rounding doesn't cost the last observation."""
        return float(allowed * (1 + 1e-12) - self.bought @ self.costs)

    def in_shares(self, shares: Floats, money: float) -> Ints:
        """Sizes that bring each source's spending towards its share, for at most `money`."""
        shares, spent = shares * self.open, self.bought * self.costs
        wanted = np.maximum(shares / max(shares.sum(), 1e-300) * (spent @ self.open + money) - spent, 0)
        wanted *= min(1.0, money / max(wanted.sum(), 1e-300))
        sizes = np.floor(wanted / self.costs).astype(np.int64)
        for source in np.argsort(sizes * self.costs - wanted):
            sizes[source] += wanted[source] > 0 and sizes @ self.costs + self.costs[source] <= money
        return sizes

    def buy(self, inputs: Inputs, sizes: Ints) -> tuple[Inputs, dict[str, Array]]:
        """The inputs with what could be had, and those observations. Only what arrives is paid for."""
        arrived: dict[str, Array] = {}
        for source in np.flatnonzero(sizes):
            name, size = self.names[source], int(sizes[source])
            self._failures[source] += 1
            try:
                values = self._fetch(name, size)
                if values is not None:
                    self.collected[name].append(values.copy() if hasattr(values, "copy") else values)
                    self.bought[source] += min(size, len(values) if hasattr(values, "__len__") else 1)
                inputs, arrays = take_batch(inputs, {name: values})
            except Exception as error:
                self._notes[name, "failed"] = (
                    f"Collecting {name!r} failed ({type(error).__name__}: {error}). The procedure went on without "
                    "that batch; all that was returned is in .collected."
                )
                continue
            arrived |= arrays
            if (count := len(arrays.get(name, ()))) < size:
                self._notes[name, "short"] = (
                    f"Collecting {name!r} gave {count} of {size} observations. Only those were paid for."
                )
            self._failures[source] *= count == 0
        return inputs, arrived

    def _fetch(self, name: str, size: int) -> Any:
        """The source's answer. A checkpoint keeps it at once, so that a resumed run never pays twice."""
        if self._journal and (earlier := next((key for key in self._earlier if key.split()[2] == name), None)):
            self._earlier.remove(earlier)
            if isinstance(kept := self._journal.get(earlier), str):
                raise RuntimeError(kept)
            return kept
        self._purchases += 1
        key = f"purchase {self._purchases} {name}"
        if self._journal:
            self._journal.flush()  # a source may take days, and be interrupted
        try:
            values = self.collect[name](size)
            values = list(values) if hasattr(values, "__next__") else values
        except Exception as error:
            if self._journal:
                self._journal.put(key, f"before this run was resumed, {type(error).__name__}: {error}", now=True)
            raise
        if self._journal:
            self._journal.put(key, _storable(np.array([] if values is None else values, dtype=object)), now=True)
        return values

    def fields(self, inputs: Inputs) -> dict[str, Any]:
        """Its part of a `BudgetResult`."""
        spent = pd.DataFrame(
            {"observations": self.bought, "cost": self.bought * self.costs}, index=pd.Index(self.names, name="input")
        )
        return {"spent": spent, "collected": self.collected, "inputs": uncertain(inputs)}


def _storable(values: Any) -> Any:
    """Nested lists of numbers, text and None, whatever a source returned."""
    if isinstance(values, np.ndarray | list | tuple):
        return [
            _storable(item) for item in (np.atleast_1d(values).tolist() if isinstance(values, np.ndarray) else values)
        ]
    return values if values is None or isinstance(values, str | int | float | np.number | np.bool_) else str(values)
