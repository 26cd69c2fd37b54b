"""An input that is a dependent series, whose behaviour switches among regimes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.inputs.data import as_observations
from rsiu.inputs.findings import Finding, warn_of
from rsiu.inputs.model import InputModel, scaled_like
from rsiu.inputs.regimes.paths import Paths
from rsiu.inputs.regimes.sampler import CHAINS, R_HAT_LIMIT, Sample, Settings, regime_probabilities, sample_posterior
from rsiu.kernels.base import Array, Floats


@dataclass(frozen=True, eq=False, repr=False)
class Regimes(InputModel):
    """The posterior of a Markov-switching vector autoregression. Make one with `fit_regimes`.

    In a simulator, ``inputs.NAME.draw(h)`` continues the series for h steps, and later calls go on from there.

    Attributes
    ----------
    family : str
        "regimes".
    n : int
        The length of the series.
    probabilities : DataFrame
        The probability of each regime, in each period after the first `order`. The commonest regime is 0.
    table : DataFrame
        Each regime's share of the periods, and the mean and standard deviation of the series in it.
    diagnostics : DataFrame
        The split R-hat and effective sample size of the log likelihood and of the next value's moments.
    warnings : tuple of str
    """

    _series: Floats  # (n, d)
    _index: pd.Index | None
    _names: pd.Index | None
    _settings: Settings
    _paths: Paths
    _probabilities: Floats
    _diagnostics: pd.DataFrame
    _sweeps: int
    _findings: tuple[Finding, ...]

    @property
    def family(self) -> str:
        return "regimes"

    @property
    def n(self) -> int:
        return len(self._series)

    @property
    def _findings_now(self) -> tuple[Finding, ...]:
        return self._findings

    @property
    def diagnostics(self) -> pd.DataFrame:
        return self._diagnostics.copy()

    @property
    def probabilities(self) -> pd.DataFrame:
        index = pd.RangeIndex(self.n) if self._index is None else self._index
        return pd.DataFrame(self._probabilities, index[self._settings.order :], copy=True).rename_axis(columns="regime")

    @property
    def table(self) -> pd.DataFrame:
        weights = self._probabilities / self._probabilities.sum(axis=0)
        columns = {"share": self._probabilities.mean(axis=0)}
        values = self._series[self._settings.order :]
        for suffix, column in zip(_suffixes(self._names, values.shape[1]), values.T, strict=True):
            columns[f"mean{suffix}"] = mean = column @ weights
            columns[f"sd{suffix}"] = np.sqrt((weights * (column[:, None] - mean) ** 2).sum(axis=0))
        return pd.DataFrame(columns).rename_axis("regime")

    def forecast(self, steps: int, paths: int = 1000, rng: Any = None) -> Floats:
        """Paths from the posterior predictive distribution, of shape (paths, steps) or (paths, steps, d).

        Parameters
        ----------
        steps : int
            How many periods each path runs past the end of the series.
        paths : int
            How many paths to draw.
        rng : int, SeedSequence or Generator, optional
            The seed. The same integer gives the same paths.
        """
        steps, paths = checks.whole_number("steps", steps), checks.whole_number("paths", paths)
        u = np.random.default_rng(rng).random((paths, steps * self._paths.uniforms_per_draw))
        return self._value_factor * self._paths.quantile(np.maximum(u, 2.0**-53))

    def updated(self, batch: Any) -> Self:
        """The model refitted, with the same options and seed, to the series followed by the batch.

        Parameters
        ----------
        batch : list, array, Series or DataFrame
            The periods that follow the series, one a row, oldest first.
        """
        if isinstance(batch, pd.DataFrame) and self._names is not None and not batch.columns.equals(self._names):
            if set(batch.columns) != set(self._names):
                raise ValueError(f"The batch has columns {list(batch.columns)}. Give it {list(self._names)}.")
            batch = batch[self._names]
        x = _as_series(batch)
        if not len(x):
            return self
        if x.shape[1] != (d := self._series.shape[1]):
            raise ValueError(
                f"The model has {d} series, but the batch has {x.shape[1]}. Give one period a row, "
                f"so that a single period has shape (1, {d})."
            )
        labelled = self._index is not None and isinstance(batch, pd.Series | pd.DataFrame)
        index = self._index.append(batch.index) if labelled else None  # type: ignore[union-attr]
        index = index if index is not None and index.is_unique else None
        return scaled_like(self._fitted(np.vstack([self._series, x]), index, self._names, self._settings), self)

    def _from_scratch(self, x: Array) -> Regimes:
        return self._fitted(_as_series(x), None, None, self._settings)

    def _sampled_with(self, jumps: Any) -> Regimes:
        return self._fitted(self._series, self._index, self._names, replace(self._settings, jumps=jumps))

    def _central(self) -> Paths:
        return self._paths

    @cached_property
    def _members(self) -> list[Paths]:
        return self._paths.split()

    def _draws(self, count: int, rng: np.random.Generator) -> list[Paths]:
        """No draw comes again until all have come."""
        members = self._members
        rounds, rest = divmod(count, len(members))
        picks = [index for _ in range(rounds + (rest > 0)) for index in rng.permutation(len(members))[:count]]
        return [members[index] for index in picks[:count]]

    @classmethod
    def _fitted(cls, series: Floats, index: pd.Index | None, names: pd.Index | None, settings: Settings) -> Self:
        _check_series(series, names, settings.order)
        sample = sample_posterior(series, settings)
        probabilities = regime_probabilities(sample.states)
        probabilities = probabilities[:, np.argsort(-probabilities.sum(axis=0), kind="stable")]
        suffixes = _suffixes(names, series.shape[1])
        watched = ["log likelihood", *(f"next {what}{suffix}" for what in ("mean", "variance") for suffix in suffixes)]
        diagnostics = pd.DataFrame({"r_hat": sample.r_hat, "effective_size": sample.effective}, watched)
        findings = _findings(sample, watched, settings)
        warn_of(findings, stacklevel=3)
        paths = Paths(sample.params)
        return cls(series, index, names, settings, paths, probabilities, diagnostics, sample.sweeps, findings)

    def __repr__(self) -> str:
        d, regimes = self._series.shape[1], self._probabilities.shape[1]
        return f"<Regimes: {regimes} in {d} series, order={self._settings.order}, n={self.n}>"

    def _report(self) -> list[str | pd.DataFrame]:
        table, d = self.table, self._series.shape[1]
        table.insert(1, "now", self._probabilities[-1])
        return [
            f"Regime-switching autoregression of order {self._settings.order}: {d} series, {self.n:,} periods.",
            table,
            f"{self._settings.draws:,} posterior draws from {CHAINS} chains of {self._sweeps:,} sweeps; "
            f"the largest R-hat is {self._diagnostics['r_hat'].max():.2f}.",
        ]


def _suffixes(names: pd.Index | None, d: int) -> list[str]:
    return [""] if d == 1 else [f" {name}" for name in (names if names is not None and names.is_unique else range(d))]


def _as_series(data: Any) -> Floats:
    try:
        x = as_observations(data)
    except ValueError as error:
        if not any(word in str(error) for word in ("NaN", "missing", "masked")):
            raise
        raise ValueError(
            f"{error} In a series, fill a gap (say with interpolate()) so that the periods stay evenly spaced."
        ) from None
    if x.dtype.kind == "U":
        raise ValueError(f"A series must be numbers, but this one is text, such as {x.item(0)!r}. Convert it first.")
    return (x[:, None] if x.ndim == 1 else x).astype(np.float64)


def _check_series(series: Floats, names: pd.Index | None, order: int) -> None:
    n, d = series.shape
    if not d:
        raise ValueError("The data have no columns. Give one series a column.")
    if n < (least := order * (d + 1) + 10):
        raise ValueError(
            f"The series is too short: order {order} with {d} series needs {least} periods, and there are {n}. "
            + ("Give one period a row; these data may need transposing." if d > n else "Collect more data.")
            + " Or lower the order." * (order > 1)
        )
    for suffix, column in zip(_suffixes(names, d), series.T, strict=True):
        if np.ptp(column) <= 1e-14 * np.abs(column).max():
            raise ValueError(
                f"The series{suffix} is constant, so its noise can't be estimated. "
                "Leave it out, and write the number into the simulator."
            )


def _findings(sample: Sample, watched: list[str], settings: Settings) -> tuple[Finding, ...]:
    messages = []
    if sample.r_hat.max() > R_HAT_LIMIT:
        effect = (
            "the forecast depends on the seed"
            if sample.r_hat[1:].max() > R_HAT_LIMIT
            else "the regimes found depend on the seed, though the next value's mean and variance hardly do"
        )
        worst = {"r_hat": sample.r_hat.max(), "quantity": watched[sample.r_hat.argmax()], "effect": effect}
        messages.append(Finding.of("chains disagree", sweeps=sample.sweeps, more=4 * sample.sweeps, **worst))
    if sample.refused > 0.05:
        messages.append(Finding("explosive"))
    in_use = np.mean([len(np.unique(states)) for states in sample.states])
    if settings.max_regimes > 1 and in_use > settings.max_regimes - 0.5:
        messages.append(Finding.of("all regimes used", regimes=settings.max_regimes))
    return tuple(messages)


def fit_regimes(
    series: Any,
    *,
    order: int = 1,
    draws: int = 100,
    rng: Any = None,
    prior: str = "scaled",
    stickiness: float | None = None,
    max_regimes: int = 10,
    sweeps: int | None = None,
) -> Regimes:
    """Fit a dependent series whose level, spread and correlations switch among an unknown number of regimes.

    This is the infinite Markov-switching vector autoregression (IMS-VAR) of Xie, Zhang and Ryzhov.

    Parameters
    ----------
    series : list, array, Series or DataFrame
        One period a row, oldest first, and one series a column.
    order : int
        How many past periods each value depends on.
    draws : int
        How many posterior draws to keep.
    rng : int, SeedSequence or Generator, optional
        The seed. The same integer gives the same result.
    prior : {"scaled", "paper"}
        "scaled" follows the data's units and rules out explosive regimes. "paper" is the authors', which suits
        only data whose noise is of the order of 1.
    stickiness : float, optional
        The prior's count of extra stays in each regime: 10 by default, and 0 under the paper's prior.
    max_regimes : int
        A bound on the number of regimes. It should be well above the number found.
    sweeps : int, optional
        The length of each of the four chains, and at least `draws` / 2. By default it starts at 500 and doubles,
        up to three times, until the chains agree.

    Warns
    -----
    InputWarning
        If the chains disagree, the series is explosive, or every regime is in use.

    Examples
    --------
    >>> import numpy as np, rsiu
    >>> sales = np.random.default_rng(1).normal(np.repeat([10, 30, 10], 40), 2)
    >>> model = rsiu.fit_regimes(sales, rng=1)
    >>> model.table["mean"].round().tolist()
    [10.0, 30.0]
    >>> model.forecast(3, 500, rng=2).shape
    (500, 3)
    """
    prior = checks.one_of("prior", prior, ["scaled", "paper"])
    if stickiness is None:
        stickiness = 10.0 if prior == "scaled" else 0.0
    settings = Settings(
        checks.whole_number("order", order),
        checks.whole_number("draws", draws),
        prior,
        checks.non_negative("stickiness", stickiness),
        checks.whole_number("max_regimes", max_regimes),
        None if sweeps is None else checks.whole_number("sweeps", sweeps, least=20),
        int(np.random.default_rng(rng).integers(2**63)),
    )
    index = series.index if isinstance(series, pd.Series | pd.DataFrame) else None
    names = series.columns if isinstance(series, pd.DataFrame) else None
    return Regimes._fitted(_as_series(series), index, names, settings)
