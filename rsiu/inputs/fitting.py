"""What the kinds of model that `fit` makes have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from rsiu.inputs.families.family import Distribution, refitted
from rsiu.inputs.family_choice import Candidate
from rsiu.inputs.model import Estimated, Identity, describe, estimate_of
from rsiu.kernels.base import Array, Floats

_SKETCH = 500


class Sketch(NamedTuple):
    """The first data, cut down for plots."""

    quantiles: Array  # evenly spaced order statistics
    n: int
    in_order: Array | None  # the first thousand, if they have an order

    @classmethod
    def of(cls, ordered: Array | None, x: Array) -> Sketch:
        kept = min(len(x), _SKETCH)
        quantiles = (np.sort(x) if x.ndim == 1 else x)[((np.arange(kept) + 0.5) * len(x) / max(kept, 1)).astype(int)]
        return cls(quantiles, len(x), None if ordered is None else ordered[: 2 * _SKETCH].copy())


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimated):
    """An input model fitted by maximum likelihood. Make one with `fit`.

    Attributes
    ----------
    family, params, covariance, n
        The family's name, the estimate, its large-sample covariance, and the number of observations.
    dependent : bool
        Whether the order of the data is allowed for.
    reason : str
        Why this family was used.
    ranking : DataFrame
        The families that were tried on the first data, with their BIC and goodness-of-fit p-value.
    warnings : tuple of str
        What the checks on the data found.
    """

    reason: str = "The family was given."
    _candidates: tuple[Candidate, ...] = ()
    _sketch: Sketch = field(default_factory=lambda: Sketch.of(None, np.zeros(0)))
    # If dates set the order or the seasons: the fit that ignores them, with which an old stored run goes on.
    _by_position: Callable[[], Fit] | None = field(default=None, kw_only=True)

    def _identity(self) -> Identity:
        identity = super()._identity()
        return identity._replace(kind=f"{identity.kind}, dated") if self._by_position else identity

    @property
    def dependent(self) -> bool:
        return False

    @property
    def ranking(self) -> pd.DataFrame:
        return pd.DataFrame(list(self._candidates), columns=list(Candidate._fields)).set_index("family")

    def updated(self, batch: Any) -> Self:
        """A new model, in the same family, fitted to the earlier data and the batch together.

        Parameters
        ----------
        batch : list, array, Series or DataFrame
            The new observations, in the order in which they happened. For censored data, give complete values or
            rows of (value, censored). With a `period`, they go on from the season after the last one seen.
        """
        x = self._as_batch(batch)
        return self._with_summary(self._summary_with(x)) if len(x) else self

    @abstractmethod
    def _summary_with(self, x: Array) -> Any:
        """The summary of the earlier data and these together."""

    @property
    def _covariance(self) -> Floats:
        return self._estimate_if_read.covariance

    def _refitted(self, build: Callable[[Array], Fit], size: int, rng: np.random.Generator) -> Distribution:
        """The estimate that `build` gives from so many draws from this one."""
        return estimate_of(refitted(build, self._central(), size, rng)).member

    def __repr__(self) -> str:
        return f"<Fit {self.family}({describe(self.params)}), n={self.n}>"


def by_position(model: Fit) -> Fit | None:
    """The fit of the same data without their dates, if those made a difference."""
    return refit() if (refit := model._by_position) else None


def as_drawn(x: Array, integer: bool) -> Array:
    """Whole numbers stay integers for an input that gives integers."""
    whole = integer and x.dtype.kind == "f" and np.abs(x).max() < 2**53 and (x == np.floor(x)).all()
    return x.astype(np.int64) if whole else x
