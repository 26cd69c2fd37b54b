"""The sums in saved selections up to version 2, as today's evidence."""

import math
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence, curvature_scale
from rsiu.inference.resampling.error import ResamplingError
from rsiu.inputs.families.empirical import weighted_covariance
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels.base import Floats
from rsiu.legacy.runs import from_changes
from rsiu.storage.codec import Record

FIRST_FIELDS = "origin totals pairs gradient_noise hessian draws influences events"
RECORDS = {
    "evidence": Record(SimpleNamespace, f"{FIRST_FIELDS} resampling reruns"),
    "reruns": Record(SimpleNamespace, "changes runs moves sizes overlap replications ratio"),
}
_RESAMPLES_A_DIRECTION = 2  # that it takes to trust a regression on them
_NEGLIGIBLE = 0.05  # of a pair's variance, for the gradient to miss


def migrated(old: Any, estimate: Estimate, recentred: bool) -> Evidence:
    """Its gradient's noise was half the gap between the odd and the even replications, which is one replicate."""
    evidence = Evidence(
        old.origin,
        old.totals,
        old.pairs,
        old.gradient_noise[None],
        _curvature(old, estimate) * curvature_scale(estimate, old.events),
        old.draws,
        old.influences,
        old.events,
        getattr(old, "resampling", {}),
    )
    return _with_reruns(evidence, old.reruns, estimate, recentred) if getattr(old, "reruns", None) else evidence


def is_provisional(evidence: Evidence) -> bool:
    """Whether it holds an error that later replications can't bring up to date, so that its outputs must restart."""
    return any(not error.replications for error in evidence.resampling.values())


def _curvature(old: Any, estimate: Estimate) -> Floats:
    """Summed over the replications, from the two halves' Hessians. Those included the skewness of the data."""
    if not old.hessian.ndim:
        return np.zeros((2, len(old.totals.designs)))
    if old.hessian.shape[3] < estimate.size:  # just the whitened diagonal, times the observations
        odd, even = old.hessian[..., 0] @ (1 / estimate.sizes) / 2
    else:
        odd, even = np.einsum("hdpq,pq->hd", old.hessian, estimate.root @ estimate.root.T) / 2
    skewness = np.zeros(estimate.size)
    for name, point in estimate.points.items():
        skewness[estimate.slices[name]] = point.root @ point.cumulants[0] / 2
    return np.array(
        [(odd + even) / 2 - old.totals.gradient @ skewness, (odd - even) / 2 - old.gradient_noise @ skewness]
    )


def _with_reruns(evidence: Evidence, reruns: Any, estimate: Estimate, recentred: bool) -> Evidence:
    """The inputs that were resampled had no gradient, so their stored changes are regressed on their stored moves."""
    totals, pairs = evidence.totals, evidence.pairs
    growth = reruns.sizes[:, -1:] / reruns.sizes  # from the standard errors of the time to today's
    offsets = np.zeros((len(reruns.runs), estimate.size))
    for (name, moves), own in zip(reruns.moves.items(), growth, strict=True):
        offsets[:, estimate.slices[name]] = (_along_theta(estimate.points[name], moves) * np.sqrt(own)).T
    fit = from_changes(offsets, reruns.changes, reruns.changes * math.sqrt(reruns.ratio) / growth.min(axis=0))
    gradient, curvature = totals.count * fit.gradient @ estimate.whitener, totals.count * fit.curvature
    # The variance of the stages' average estimate, over today's. Their spread over a curved mean is about as much.
    averaging = max(1.0, float(np.max(reruns.overlap * reruns.sizes[:, -1])) / reruns.replications**2)
    tilt = gradient[0] @ totals.theta / totals.count + 2 * averaging * curvature[0]
    curvature *= curvature_scale(estimate, evidence.events)
    evidence = replace(
        evidence,
        totals=replace(totals, gradient=totals.gradient + gradient[0], tilt=totals.tilt + tilt),
        gradient_noise=evidence.gradient_noise + gradient[1:],
        curvature=np.vstack([evidence.curvature[0] + curvature[0], evidence.curvature[1] + curvature[1:]]),
    )
    directions = int(np.count_nonzero(offsets.any(axis=0)))
    fitted = len(offsets) >= _RESAMPLES_A_DIRECTION * directions
    missed = reruns.changes - fit.gradient[0] @ offsets.T if fitted else reruns.changes
    freedom = len(offsets) - directions if fitted else len(offsets)
    extra = pairs.distances(missed / np.sqrt(growth.min(axis=0) * freedom))
    names = [name for name in reruns.moves if name not in evidence.resampling]
    from_data = [name for name in names if estimate.points[name].member.from_data]
    rest = pairs.distances(fit.gradient[0]) + pairs.variance / totals.count
    # Resampled data also need hinges, and a moving average needs each stage's own gradient.
    if recentred and fitted and not from_data and (extra <= _NEGLIGIBLE * rest).all():
        return evidence
    name = next(iter(from_data or names or reruns.moves))
    by_pair = extra, 0 * extra, extra, 0 * extra, averaging * extra, 0 * extra
    marks = estimate.points[name].n, 0.0, pairs.anchors  # it rests on no picks
    error = ResamplingError(*by_pair, np.zeros(len(totals.designs)), None, float(freedom), *marks)
    influences = {key: one for key, one in evidence.influences.items() if key != name}
    return replace(evidence, influences=influences, resampling=evidence.resampling | {name: error})


def _along_theta(point: PointEstimate, moves: Floats) -> Floats:
    """Data that were only resampled had moves in their mean and in their spread, whitened together."""
    if len(moves) == len(point.root):
        return moves
    member: Any = point.member.marginal
    values, shares = member.data.strata
    features = np.column_stack([deviations := member.deviations(values), np.abs(deviations)])
    both = PointEstimate(member, point.n, weighted_covariance(shares, features) * point.memory / point.n)
    return point.whitener @ both.root[: len(point.root)] @ moves
