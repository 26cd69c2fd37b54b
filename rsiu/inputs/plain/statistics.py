"""What a fit keeps of its data, and the distribution and the error that follow from that."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rsiu.inputs.dependence import SerialDependence, long_run_freedom, sandwich_inflation
from rsiu.inputs.families.described import Described, EstimateInfluence
from rsiu.inputs.families.empirical import Empirical
from rsiu.inputs.families.family import Family
from rsiu.inputs.families.serial import Serial
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.inputs.series import Ranked, Series

# A named family needs only sums. While its data look independent, it keeps this many of the latest to test.
_WATCHED = 1000


class SufficientStatistics(NamedTuple):
    """All that a fit needs of its data."""

    summary: Any  # for the family's estimate
    data: Series | Ranked | None = None  # the observations, if they are needed whole
    resampled: bool = False  # whether draws come from them, and the family only describes them
    dependence: SerialDependence = SerialDependence()
    still_assumed: bool = False  # a chosen family, in a run that was stored when those were assumed

    @property
    def n(self) -> int:
        return int((self.data if self.resampled else self.summary).n)  # type: ignore[union-attr]


def _marginal(member: Family, statistics: SufficientStatistics, read: bool) -> Family:
    """The distribution of one draw."""
    summary, data, resampled, dependence, _ = statistics
    if not (isinstance(data, Ranked) and summary and (resampled or (member.shape and dependence.found_at))):
        return member
    if not member.assumes_shape and summary.n == data.n:
        return member  # a Bernoulli is its own resample, and allows for events that have not been seen
    return Described(data, member) if read else Empirical(data, member)


def point_estimate(member: Family, statistics: SufficientStatistics, n: int, *, read: bool) -> PointEstimate:
    marginal, dependence = _marginal(member, statistics, read), statistics.dependence
    rests_on_family = (
        (member.assumes_shape or marginal is not member) and (read or marginal is member) and statistics.summary
    )
    assumption = ("chosen" if statistics.resampled else "named") if rests_on_family else ""
    if not (dependence.found_at and isinstance(statistics.data, Ranked)):
        return PointEstimate(
            marginal, n, marginal.covariance(n), assumption=assumption, watches_order=dependence.declared is None
        )
    own_theta = read or marginal is member  # else theta is the mean, which only `allocate` moves along
    inflation = dependence.inflation if own_theta else np.eye(len(marginal.theta)) * math.sqrt(dependence.memory)
    serial = Serial(marginal, statistics.data, dependence.block(statistics.data.n), inflation)  # type: ignore[arg-type]
    freedom = dependence.freedom if own_theta else math.inf
    return PointEstimate(serial, n, serial.covariance(n), dependence.memory, freedom, assumption, True)


def reviewed(member: Family, statistics: SufficientStatistics) -> SufficientStatistics:
    """With dependence tested for, and the long-run covariance worked out, if the data have grown enough."""
    if not statistics.data:
        return statistics
    x = statistics.data.values
    dependence = statistics.dependence.reviewed(x, statistics.n)
    if not (dependence.found_at or statistics.resampled) and len(x) > _WATCHED:
        statistics = statistics._replace(data=Series(x[-_WATCHED:].copy()))
    if not dependence.found_at or getattr(dependence.inflation, "shape", None) == 2 * member.theta.shape:
        return statistics._replace(dependence=dependence)
    data = statistics.data if isinstance(statistics.data, Ranked) else Ranked.of(x)
    statistics = statistics._replace(data=data, dependence=dependence)
    marginal = _marginal(member, statistics, read=True)
    influence = marginal.deviations if isinstance(marginal, Empirical) else EstimateInfluence(member, *data.strata)
    freedom = long_run_freedom(len(x), dependence.memory)
    inflation = sandwich_inflation(marginal, influence(x), freedom, marginal.covariance(1))
    return statistics._replace(dependence=replace(dependence, inflation=inflation, freedom=freedom))
