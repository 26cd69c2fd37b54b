"""The checks on a stream of like observations, for models that keep only statistics of it."""

import numpy as np
from scipy import special

from rsiu.inputs import diagnostics
from rsiu.inputs.diagnostics import FEWEST_FOR_A_SHIFT, STREAM_LEVEL
from rsiu.inputs.families.family import FAMILIES
from rsiu.inputs.findings import Finding
from rsiu.inputs.patterns import Patterns, is_sorted, patterns_in
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels.base import Array

_KEPT_AT_EACH_END = 500


def ends_of_stream(kept: Array | None, batch: Array) -> Array:
    """The first and the latest streamed observations, so that memory is bounded."""
    kept = batch if kept is None else np.concatenate([kept, batch])
    if len(kept) <= 2 * _KEPT_AT_EACH_END:
        return kept
    return np.concatenate([kept[:_KEPT_AT_EACH_END], kept[-_KEPT_AT_EACH_END:]])


def stream_findings(family: str, first: PointEstimate, kept: Array) -> list[Finding]:
    """Drift, dependence and misfit in the kept observations, and how they differ from the first estimate."""
    found, findings = patterns_in(kept), []
    if min(found.dependence_p, found.drift_p) < STREAM_LEVEL and not first.memory > 1 and is_sorted(kept):
        found, findings = Patterns(), [Finding("sorted")]
    findings += diagnostics.drift(found, STREAM_LEVEL)
    if found.dependence_p < STREAM_LEVEL:
        findings.append(diagnostics.dependence(found))
    memory = max(first.memory, found.memory if first.memory > 1 else diagnostics.clear_memory(found))
    kind, later = FAMILIES[family], _estimate(kept, family)
    if kind.outside_support(kept).any():
        findings.append(Finding.of("outside support", family=family, support=kind.support))
    elif kind.assumes_shape and later:
        findings += diagnostics.misfit(family, diagnostics.goodness_of_fit(later.member, kept, memory), STREAM_LEVEL)
    later = _estimate(kept, first.member.name)
    comparable = later and first.root.shape == later.root.shape
    if later and comparable and min(first.effective_size, later.effective_size) >= FEWEST_FOR_A_SHIFT:
        shift = later.whitener @ (later.member.theta - first.member.theta)
        findings += diagnostics.shift(special.chdtrc(len(shift), shift @ shift / (1 + later.n / first.n) / memory))
    return findings


def _estimate(x: Array, family: str) -> PointEstimate | None:
    """None for data that are too few, or all equal, to test yet."""
    kind = FAMILIES[family]
    try:
        kind.check(x)
        fitted = kind.estimate(kind.summarise(x))
        return PointEstimate(fitted, len(x), fitted.covariance(len(x)))
    except ValueError:
        return None
