"""Inputs that are known exactly, given as SciPy distributions."""

from collections import namedtuple
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from rsiu.inputs.families.family import FAMILIES, Distribution
from rsiu.inputs.families.multivariate import MultivariateNormal
from rsiu.inputs.model import Input
from rsiu.kernels.base import Array, Floats


@dataclass(frozen=True, eq=False)
class Known(Input):
    """An input with no error, which takes no data."""

    distribution: Distribution

    def _central(self) -> Distribution:
        return self.distribution

    def _as_batch(self, data: Any) -> Array:
        if len(x := super()._as_batch(data)):
            raise ValueError("It is known exactly, so it takes no data. To learn it, give it as rsiu.fit(data).")
        return x


def as_input(value: Any) -> Input | None:
    """An input as it is, a distribution as a known input, and None for anything else."""
    if isinstance(value, Input):
        return value
    distribution = value if isinstance(value, Distribution) else known_distribution(value)
    return None if distribution is None else Known(distribution)


@cache
def _params_type(fields: tuple[str, ...]) -> Any:
    return namedtuple("Params", fields)


class _FromScipy(Distribution):
    def __init__(self, inverse: Any, arguments: dict[str, float], integer: bool) -> None:
        self._inverse, self._arguments, self.integer = inverse, arguments, integer

    @property
    def params(self) -> Any:
        return _params_type(tuple(self._arguments))(**self._arguments)

    def quantile(self, u: Floats) -> Floats:
        return np.asarray(self._inverse(u), dtype=np.float64)


def known_distribution(frozen: Any) -> Distribution | None:
    """The equivalent of a SciPy distribution, or None for anything else.

    Where one of our families matches, that is used, so `params` has the same names as in a fitted input.
    """
    if type(frozen).__name__ == "multivariate_normal_frozen":
        return MultivariateNormal.from_params({"mean": frozen.mean, "cov": frozen.cov})
    if hasattr(frozen, "icdf") and not isinstance(frozen, type):
        return _FromScipy(_checked(frozen.icdf), {}, integer=False)
    if not (hasattr(frozen, "ppf") and hasattr(frozen, "dist")):
        return None
    inverse = _checked(frozen.ppf)
    discrete = hasattr(frozen.dist, "pmf")
    shapes = (frozen.dist.shapes or "").replace(",", " ").split()
    defaults = {"loc": 0.0} if discrete else {"loc": 0.0, "scale": 1.0}
    given = dict(zip([*shapes, *defaults], frozen.args, strict=False)) | frozen.kwds
    arguments = {name: float((defaults | given)[name]) for name in [*shapes, *defaults]}
    for family in FAMILIES.values():
        if family.scipy_name == frozen.dist.name:
            member = family.from_scipy(arguments["loc"], arguments.get("scale", 1.0), *(arguments[s] for s in shapes))
            if member is not None:
                return member
    values = np.append(getattr(frozen.dist, "xk", []), arguments["loc"])
    return _FromScipy(inverse, arguments, integer=discrete and bool((values % 1 == 0).all()))


def _checked(inverse: Any) -> Any:
    median = inverse(0.5)
    if np.ndim(median) or not np.isfinite(median):
        raise ValueError(
            "A SciPy distribution used as an input needs one valid number for each of its parameters; "
            f"this one has median {median}."
        )
    return inverse
