"""The coordinates by which the Gaussian process knows an input's distribution."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from rsiu.kernels.base import Floats, Ints

# Tens or hundreds of runs can't find the effects of more. What the others do to the output is then part of its noise.
_MOST_AXES = 12
_SDS_IN_A_UNIT = 4.0
_LEAST_NEW = 0.05  # the share of a coordinate's variance that those before it must leave unexplained
_PROBES = 1024  # draws, on common random numbers, that give a distribution's mean and spread


class Axes(NamedTuple):
    """They are set by the first distributions that stand for the input, and then stay.

    A few parameters with a likelihood are used as they are. Otherwise the mean and spread of the draws come first,
    since every kind of input has them, and they keep their meaning if more data change a fit's form.
    """

    categories: list[Any]  # of a categorical input, whose later data may add to them
    parameters: int
    summarised: bool  # whether the coordinates are other than just the parameters
    varying: Ints
    centre: Floats
    unit: Floats

    @classmethod
    def of(cls, members: list[Any], has_likelihood: bool) -> Axes:
        listed = [member.marginal.categories for member in members if member.marginal.categories is not None]
        categories = list(dict.fromkeys(one for own in listed for one in own))
        parameters = len(categories) or Counter(len(_theta(member)) for member in members).most_common(1)[0][0]
        columns = thetas(members, categories, parameters)
        summarised = not has_likelihood or len(_varying(columns)) > _MOST_AXES
        if summarised and not categories:
            columns = np.hstack([_moments(members), columns])
        varying = _varying(columns)
        centre, sd = np.nanmean(columns[:, varying], axis=0), np.nanstd(columns[:, varying], axis=0)
        kept = _informative(np.nan_to_num((columns[:, varying] - centre) / sd)) if summarised else slice(None)
        return cls(categories, parameters, summarised, varying[kept], centre[kept], _SDS_IN_A_UNIT * sd[kept])

    def place(self, members: list[Any]) -> Floats:
        """A coordinate that a distribution lacks is put at the centre."""
        columns = thetas(members, self.categories, self.parameters)
        if self.summarised and not self.categories:
            columns = np.hstack([_moments(members), columns])
        return np.nan_to_num((columns[:, self.varying] - self.centre) / self.unit)


def thetas(members: list[Any], categories: list[Any], parameters: int) -> Floats:
    """A row for each member, which is NaN if it has another number of parameters."""
    if categories:
        shares = [dict(zip(member.marginal.categories, member.theta, strict=True)) for member in members]
        return np.array([[share.get(category, 0.0) for category in categories] for share in shares])
    return np.array([one if len(one) == parameters else np.full(parameters, np.nan) for one in map(_theta, members)])


def _theta(member: Any) -> Floats:
    return getattr(member, "theta", np.zeros(0))  # the future of a series has none


def _moments(members: list[Any]) -> Floats:
    u = np.random.default_rng(0).random((1, _PROBES * members[0].uniforms_per_draw))
    with np.errstate(all="ignore"):  # an unstable series overflows
        moments = np.array([(x.mean(), x.std()) for x in (member.quantile(u) for member in members)])
    return np.where(np.isfinite(moments), moments, np.nan)


def _varying(columns: Floats) -> Ints:
    least, most = np.fmin.reduce(columns), np.fmax.reduce(columns)
    return np.flatnonzero(most - least > 1e-12 * np.maximum(-least, most))


def _informative(standardised: Floats) -> list[int]:
    """The first columns that are not close to linear functions of those before them, by Gram and Schmidt."""
    kept, basis = list[int](), np.zeros((0, len(standardised)))
    for position, column in enumerate(standardised.T):
        residual = column - (basis @ column) @ basis
        if np.mean(residual**2) > _LEAST_NEW:
            kept, basis = [*kept, position], np.vstack([basis, residual / np.linalg.norm(residual)])
        if len(kept) == _MOST_AXES:
            break
    return kept
