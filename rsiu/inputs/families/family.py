"""What a distribution and a family must provide. Subclassing `Family` with a `name` registers it."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from rsiu import checks
from rsiu.inputs.data import Moments, reject
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.kernels.moments import leading_sums

FAMILIES: dict[str, type[Family]] = {}
_Model = TypeVar("_Model")
_ROOM = 1.25  # a step is taken only if one this much longer would stay in the parameter space
_SHORTER_STEPS = 0.7 ** np.arange(12)
_MOST_TILT = 0.95
_NUDGE = 0.1  # standard errors


class Picks(NamedTuple):
    """There is one for each draw, so they are kept in few bytes."""

    positions: Any  # in the series of observations, row after row: an array, or a `Redrawn` that stands for one
    counts: Ints  # in each row
    levels: Array  # of the uniforms that chose them; see `kernels.picks.LEVELS`

    @classmethod
    def joined(cls, parts: Sequence[Picks]) -> Picks:
        return parts[0] if len(parts) == 1 else cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def position_type(observations: int) -> type:
    return np.uint16 if observations <= 2**16 else np.int64


class Distribution(ABC):
    """Something to draw from. Variates come by inversion, so nearby distributions give nearby draws."""

    shape: tuple[int, ...] = ()
    uniforms_per_draw = 1
    integer = False
    labels: Array | None = None  # where set, `quantile` gives positions in it
    from_data = False  # whether it has `picks`
    parametric = True  # whether `params` fix it, so that it has a density and they can be varied
    categories: Any = None  # where set, theta holds their probabilities
    in_blocks = False  # whether successive draws are dependent, and follow blocks of consecutive observations
    period = 1  # the draws that one observation gives
    # Whether one observation gives any number of draws, as a period of arrivals does. It then has `seeded`,
    # `observations_in` and `seeded_scores`, and a run's draws are counted in observations.
    in_periods = False
    revision = 0  # of the data that it resamples. It goes up if earlier observations change.
    theta_is_mean = False  # whether it resamples data, and theta is only their mean

    @property
    def marginal(self) -> Any:
        """The distribution of one draw, with no dependence."""
        return self

    @property
    @abstractmethod
    def params(self) -> Any:
        """The parameters, as a named tuple."""

    @abstractmethod
    def quantile(self, u: Floats) -> Floats:
        """Variates, from uniforms of shape (rows, draws * uniforms_per_draw)."""

    def quantile_in_place(self, u: Floats) -> Floats:
        """The same, with leave to overwrite the uniforms. It pays where a quantile costs less than fresh memory."""
        return self.quantile(u)

    def picks(self, u: Floats, draws: Ints) -> Picks | None:
        """Which observations the first `draws` of each row of uniforms chose, if variates are chosen from data."""
        return None

    def fingerprint(self) -> Distribution:
        """The form whose quantiles and parameters stand for this one in stored files."""
        return self

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        u = np.maximum(rng.random((1, size * self.uniforms_per_draw)), 2.0**-53)
        return self.as_drawn(self.quantile(u)[0])

    def as_drawn(self, variates: Floats) -> Array:
        """Variates in the type that a simulator receives."""
        if self.labels is not None:
            return self.labels[variates.astype(np.int64)]
        return variates.astype(np.int64) if self.integer else variates


class Family(Distribution):
    """A distribution at the parameter vector `theta`, in a family that can be fitted to data."""

    name: ClassVar[str]
    Params: ClassVar[Any]
    support: ClassVar[str] = "finite numbers"
    scipy_name: ClassVar[str | None] = None
    # Which entries of theta are estimated by a plain average of the data.
    averages = slice(0)
    assumes_shape = True  # whether there are data of its type that it can't describe
    steady_score = True  # whether every draw's score has the variance `information`, as a control variate needs
    linear_score = False  # in the variate, so that a sum of scores follows from the sum of the variates
    has_log_likelihood = True  # whether `log_likelihood` can take many thetas at once
    # For posteriors: the range of each parameter that is not simply positive, and those that scale with the data.
    ranges: ClassVar[Mapping[str, tuple[float, float]]] = {}
    with_units: ClassVar[tuple[str, ...]] = ("mean", "scale")

    def __init__(self, theta: Any) -> None:
        self.theta: Floats = np.asarray(theta, dtype=np.float64)

    def __init_subclass__(cls) -> None:
        if isinstance(vars(cls).get("name"), str):
            FAMILIES.setdefault(cls.name, cls)

    @property
    def params(self) -> Any:
        return self.Params(*self.theta.tolist())

    @classmethod
    def from_params(cls, params: Any) -> Self:
        """The member with the given parameters: a dict, or a named tuple such as another member's `params`."""
        params = params._asdict() if hasattr(params, "_asdict") else params
        if not isinstance(params, Mapping) or set(params) != set(cls.Params._fields):
            raise ValueError(f"{cls.name} takes a dict of {', '.join(cls.Params._fields)}; got {params!r}.")
        member = cls.build(**params)
        if not member.valid:
            raise ValueError(f"{dict(params)} is outside the parameter space of {cls.name}.")
        return member

    @classmethod
    def build(cls, **params: Any) -> Self:
        return cls([checks.real_number(field, params[field]) for field in cls.Params._fields])

    @classmethod
    def from_scipy(cls, loc: float, scale: float, *shapes: float) -> Self | None:
        """The member that equals SciPy's distribution `scipy_name` with these arguments, if one does."""
        return None

    def at(self, theta: Floats) -> Self | None:
        """The member at another parameter vector, or None outside the parameter space."""
        member = type(self)(theta)
        return member if member.valid else None

    def moved_by(self, error: Floats, sd: Floats) -> Self | None:
        """The member at a normal error from this one, whose entries have these standard deviations."""
        return self.at(self.theta + error)

    def towards(self, error: Floats) -> Any:
        """The distribution at theta + error. An entry that would come near the edge of its range moves less."""
        if not self.at(self.theta + _ROOM * error):
            error = np.array([self._within_range(step)[axis] for axis, step in enumerate(np.diag(error))])
        return self.at(self.theta + self._within_range(error))

    def _within_range(self, error: Floats) -> Floats:
        return next(
            (scale * error for scale in _SHORTER_STEPS if self.at(self.theta + _ROOM * scale * error)), 0 * error
        )

    def cumulants(self, n: int, root: Floats, whitener: Floats) -> Floats:
        """The skewness and the excess kurtosis of theta's estimate from n observations, along each column of `root`.

        In an exponential family the skewness is the rate at which the variance grows with the mean.
        """
        covariance, skewness = self.covariance(n), np.zeros(len(root))
        for axis, row in enumerate(whitener):
            variance = row @ covariance @ row
            if variance > 0 and (moved := self.at(self.theta + _NUDGE * root[:, axis])):
                skewness[axis] = (row @ moved.covariance(n) @ row / variance - 1) / _NUDGE
        return np.array([skewness, skewness**2])

    def influences(self) -> tuple[Floats, Floats] | None:
        """If it assumes no shape: what each of its values adds to theta, times n, and their shares of the data."""
        return None

    def with_hinges(self, knots: int | Floats) -> Family:
        """The same draws, with more directions in theta if it resamples data. A family has all of its own already."""
        return self

    @property
    def valid(self) -> bool:
        return bool((self.theta > 0).all())

    @property
    def regular(self) -> bool:
        """Whether the score exists. It does not on the edge of the parameter space."""
        return True

    @classmethod
    def outside_support(cls, x: Array) -> Array:
        return np.zeros(x.shape, dtype=bool)

    def within_support(self, x: Array) -> Array:
        outside = self.outside_support(x)
        return ~np.asarray(outside.any(axis=-1) if self.shape else outside)

    @classmethod
    def check(cls, x: Array) -> None:
        """Raise unless the observations could have come from this family."""
        if x.dtype.kind == "U":
            raise ValueError(
                f"{cls.name} needs numbers, but the data are text, such as {x.item(0)!r}. "
                "Convert them to numbers, or fit 'categorical'."
            )
        if x.ndim > 1:
            raise ValueError(
                f"{cls.name} needs one number for each observation, but the data have shape {x.shape}. "
                "Pass one column, or fit 'multivariate_normal' or 'empirical'."
            )
        fix = "Correct them, or fit another family, such as 'empirical'."
        reject(cls.outside_support(x), x, f"for {cls.name} must be {cls.support}", fix)

    def check_batch(self, x: Array) -> None:
        """Raise unless the observations can be added to the ones that this member was fitted to."""
        self.check(x)
        if x.shape[1:] != self.shape:
            raise ValueError(
                f"Each observation must have shape {self.shape}, as the earlier ones did; the batch has "
                f"shape {x.shape}. Give one observation a row."
            )

    @classmethod
    def summarise(cls, x: Array) -> Any:
        """A sufficient statistic, with `.n` and `.merged(other)`."""
        return Moments.of(x.astype(np.float64).reshape(len(x), -1))

    @classmethod
    @abstractmethod
    def estimate(cls, summary: Any) -> Self:
        """The maximum-likelihood member."""

    def resample(self, size: int, rng: np.random.Generator) -> Distribution:
        """The estimate from so many draws."""
        return refitted(lambda x: self.estimate(self.summarise(x)), self, size, rng)

    def weighted_values(self) -> tuple[Array, Floats, Callable[[Floats], Distribution]] | None:
        """If it assumes no shape: its distinct values, their shares, and a function that gives them other shares."""
        return None

    @abstractmethod
    def score(self, x: Floats) -> Floats:
        """The gradient of the log density in theta, along a new first axis."""

    def summed_scores(self, variates: Floats, used: Ints) -> Floats:
        """For each row of variates, the summed score of its first `used`."""
        if self.linear_score:
            means = leading_sums(variates[None], used)[:, 0] / np.maximum(used, 1)
            return (self.score(means) * used).T
        return leading_sums(np.ascontiguousarray(self.score(variates)), used)

    @abstractmethod
    def information(self) -> Floats:
        """The Fisher information in one observation."""

    @abstractmethod
    def log_density(self, x: Array) -> Floats:
        """The log density or log probability of each observation."""

    def cdf(self, x: Floats) -> Floats | None:
        """The distribution function, where a goodness-of-fit test can use one."""
        return None

    def covariance(self, n: int) -> Floats:
        """The large-sample covariance of theta, estimated from n observations."""
        return np.linalg.inv(self.information()) / n

    def params_jacobian(self) -> Floats:
        """The derivative of `params` in theta, for a family in which they differ."""
        return np.eye(len(self.theta))

    @classmethod
    def theta_of(cls, params: Floats) -> Floats:
        """Theta, from scalar parameters along the first axis."""
        return params

    @classmethod
    def log_likelihood(cls, thetas: Floats, summary: Any) -> Floats:
        """Up to a constant, at each column of `thetas`. This default suits a summary that is a `Tally`."""
        many, total = cls(thetas[..., None]), np.zeros(thetas.shape[1])
        for start in range(0, len(summary.values), 64):
            total += many.log_density(summary.values[start : start + 64]) @ summary.counts[start : start + 64]
        return total

    @property
    def event_rate(self) -> float:
        """About how often a draw is other than its commonest value."""
        return 1.0

    def effective_size(self, n: int) -> float:
        """What n observations count for: ten rare events say about as much as fifty ordinary values."""
        return n * min(1.0, 5 * self.event_rate)


def refitted(build: Callable[[Array], _Model], truth: Distribution, size: int, rng: np.random.Generator) -> _Model:
    """A model built on new data. A sample that can't be fitted, such as a constant one, is drawn again."""
    for _ in range(50):
        with contextlib.suppress(ValueError):
            return build(truth.sample(size, rng))
    return build(truth.sample(size, rng))


def bounded_tilt(weights: Floats, relative_change: Floats) -> Floats:
    """Weights that change by about these shares of themselves. They stay positive, and opposite changes mirror."""
    return weights * (1 + _MOST_TILT * np.tanh(relative_change / _MOST_TILT))


def sample_cumulants(influences: Floats, shares: Floats, n: float) -> Floats:
    """The skewness and the excess kurtosis of the mean of n rows, for each column of centred influences."""
    standardised = influences / np.sqrt(np.maximum(shares @ influences**2, 1e-300))
    cubes = standardised * standardised * standardised
    return np.array([shares @ cubes / np.sqrt(n), np.maximum(shares @ (cubes * standardised) - 3, 0) / n])


def constant_data(family: str) -> ValueError:
    return ValueError(
        f"The observations are all equal, so {family} can't estimate their spread. "
        "Collect more data or, if the quantity really is constant, write the number into the simulator."
    )
