"""Several named outputs: limits on their means, and running totals of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rsiu import checks
from rsiu.kernels.base import Floats, Ints
from rsiu.text import design_name, listing, number

_ROUNDING = 1e-12


class Limit(NamedTuple):
    output: str
    side: int  # 1 for at most, -1 for at least
    value: float
    tolerance: float = 0.0  # how far past it is still acceptable

    @property
    def acceptable(self) -> float:
        """The worst mean that may be called feasible."""
        return self.value + self.side * self.tolerance

    def inside(self, means: Floats, value: float) -> Floats:
        """How far the means are on the right side of a value. One that is off it only by rounding is at it."""
        return self.side * np.where(np.isclose(means, value, _ROUNDING, 0), 0, value - means)

    @property
    def bound(self) -> str:
        return f"at {'most' if self.side > 0 else 'least'} {number(self.value)}"

    def __str__(self) -> str:
        tolerance = f" (tolerance {number(self.tolerance)})" if self.tolerance else ""
        return f"mean {self.output} {self.bound}{tolerance}"


def checked_limits(at_most: Any, at_least: Any, tolerance: Any = None) -> tuple[Limit, ...]:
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
    return _with_tolerances(limits, tolerance)


def _with_tolerances(limits: list[Limit], tolerance: Any) -> tuple[Limit, ...]:
    if tolerance is None:
        return tuple(limits)
    if not isinstance(tolerance, Mapping):
        raise TypeError(
            f"tolerance must be a dict from an output's name to a number, like {{'wait': 2}}; got {tolerance!r}."
        )
    limited = list(dict.fromkeys(limit.output for limit in limits))
    for name in tolerance:
        if name not in limited:
            others = f"name one of {listing([repr(one) for one in limited])}" if limited else "leave tolerance out"
            raise ValueError(f"tolerance names {name!r}, which has no limit. Give it at_most or at_least, or {others}.")
    given = {name: checks.non_negative(f"tolerance[{name!r}]", value) for name, value in tolerance.items()}
    return tuple(limit._replace(tolerance=given.get(limit.output, 0.0)) for limit in limits)


def checked_computed(computed: Any) -> dict[str, Callable[[Any], Any]]:
    if computed is None:
        return {}
    if not (
        isinstance(computed, Mapping) and all(isinstance(name, str) and callable(f) for name, f in computed.items())
    ):
        raise TypeError(
            "computed must be a dict from an output's name to a function of the design, like "
            f"{{'cost': lambda servers: 300 * servers}}; got {computed!r:.80}."
        )
    return dict(computed)


def computed_values(
    computed: Mapping[str, Callable[[Any], Any]], designs: Iterable[Any], labels: Sequence[Any]
) -> dict[str, Floats]:
    """Each computed output, for each design."""
    values: dict[str, Floats] = {name: np.empty(len(labels)) for name in computed}
    for position, design in enumerate(designs if computed else ()):
        for name, function in computed.items():
            what = f"computed[{name!r}] of design {design_name(labels[position])}"
            try:
                value = function(design)
            except Exception as error:
                raise ValueError(
                    f"{what} raised {type(error).__name__}: {error}. It must be a function of the design alone."
                ) from error
            values[name][position] = checks.real_number(what, value)
    return values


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
