"""Several named outputs: limits on their means, and running totals of them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rsiu import checks
from rsiu.kernels.base import Floats, Ints
from rsiu.text import number


class Limit(NamedTuple):
    output: str
    side: int  # 1 for at most, -1 for at least
    value: float

    @property
    def bound(self) -> str:
        return f"at {'most' if self.side > 0 else 'least'} {number(self.value)}"

    def __str__(self) -> str:
        return f"mean {self.output} {self.bound}"


def checked_limits(at_most: Any, at_least: Any) -> tuple[Limit, ...]:
    limits = []
    for what, side, given in (("at_most", 1, at_most), ("at_least", -1, at_least)):
        if given is not None and not (isinstance(given, Mapping) and all(isinstance(name, str) for name in given)):
            raise TypeError(
                f"{what} must be a dict from an output's name to a number, like {{'wait': 60}}; got {given!r}."
            )
        limits += [
            Limit(name, side, checks.real_number(f"{what}[{name!r}]", value)) for name, value in (given or {}).items()
        ]
    for name in set(at_most or ()) & set(at_least or ()):
        if at_least[name] > at_most[name]:
            raise ValueError(
                f"No mean of {name} is at least {at_least[name]} and at most {at_most[name]}. Swap the limits."
            )
    return tuple(limits)


def limits_on(limits: tuple[Limit, ...], side: int) -> dict[str, float]:
    return {limit.output: limit.value for limit in limits if limit.side == side}


class OutputTotals(NamedTuple):
    """By design: the runs; and for each output the sum of its values, and how many runs had one."""

    runs: Floats
    sums: dict[str, Floats]

    def added(self, designs: Ints, named: Mapping[str, Floats]) -> OutputTotals:
        """`designs` says whose each value is. A missing value is NaN."""
        sums, size, designs = dict(self.sums), len(self.runs), designs.ravel()
        for name, values in named.items():
            present = ~np.isnan(values.ravel())
            new = [np.bincount(designs[present], weights, size) for weights in (values.ravel()[present], None)]
            sums[name] = sums.get(name, 0.0) + np.array(new)
        return OutputTotals(self.runs + np.bincount(designs, minlength=size), sums)

    @property
    def missing(self) -> dict[str, float]:
        return {name: float(np.sum(self.runs - count)) for name, (_, count) in self.sums.items()}

    def plain_means(self) -> dict[str, Floats]:
        """For each output, rows of the mean, no lower end, no upper end, and the runs that lacked it."""
        blank = np.full(len(self.runs), np.nan)
        return {
            name: np.array(
                [np.divide(total, count, out=blank.copy(), where=count > 0), blank, blank, self.runs - count]
            )
            for name, (total, count) in self.sums.items()
        }
