"""The checks of `fit`, repeated on data as they stream in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rsiu.inputs import diagnostics
from rsiu.inputs.families.family import FAMILIES
from rsiu.inputs.findings import Finding
from rsiu.inputs.fitting import bare_fit
from rsiu.inputs.model import Estimated
from rsiu.inputs.patterns import Patterns, is_sorted, patterns_in
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels.base import Array

_KEPT_AT_EACH_END = 500
_FIRST_CHECK = 200
# Strict, because the tests are repeated.
_LEVEL = 2e-4


@dataclass(frozen=True)
class Monitor:
    """Keeps the first and the latest streamed observations of one input, so its memory is bounded."""

    start: Estimated
    kept: Array | None = None
    seen: int = 0
    checked_at: int = 0
    findings: tuple[Finding, ...] = ()

    @property
    def _first(self) -> PointEstimate:
        return self.start._estimate

    def after(self, batch: Array) -> Monitor:
        """The monitor that has seen the batch, and has checked again if the data have quadrupled."""
        if not self._first.plain:
            return self  # such a model checks its own data
        kept = batch if self.kept is None else np.concatenate([self.kept, batch])
        if len(kept) > 2 * _KEPT_AT_EACH_END:
            kept = np.concatenate([kept[:_KEPT_AT_EACH_END], kept[-_KEPT_AT_EACH_END:]])
        monitor = Monitor(self.start, kept, self.seen + len(batch), self.checked_at, self.findings)
        return monitor.checked() if monitor.seen >= max(_FIRST_CHECK, 4 * self.checked_at) else monitor

    def checked(self) -> Monitor:
        """Each assumption is tested until it has been rejected once."""
        if self.kept is None or self.seen == self.checked_at:
            return self
        start = self._first
        found, new = patterns_in(self.kept), []
        if min(found.dependence_p, found.drift_p) < _LEVEL and not start.memory > 1 and is_sorted(self.kept):
            found, new = Patterns(), [Finding("sorted")]
        dependent = found.dependence_p < diagnostics.DEPENDENCE_LEVEL
        new += diagnostics.drift(found, _LEVEL)
        if found.dependence_p < _LEVEL:
            new.append(diagnostics.dependence(found))
        memory = max(start.memory, found.memory if dependent or start.memory > 1 else 1.0)
        new += self._misfit(self.kept, memory) + self._shift(start, self.kept, memory)
        findings = {one.rejects(""): one for one in reversed([*self.findings, *new])}
        return replace(self, checked_at=self.seen, findings=tuple(reversed(findings.values())))

    def _misfit(self, kept: Array, memory: float) -> list[Finding]:
        kind = FAMILIES[self.start.family]
        if kind.outside_support(kept).any():
            return [Finding.of("outside support", family=kind.name, support=kind.support)]
        if not kind.assumes_shape or (latest := _estimate(kept, kind.name)) is None:
            return []
        return diagnostics.misfit(kind.name, diagnostics.goodness_of_fit(latest.member, kept, memory), _LEVEL)

    @staticmethod
    def _shift(before: PointEstimate, kept: Array, memory: float) -> list[Finding]:
        after = _estimate(kept, before.member.name)
        if (
            after is None
            or min(before.effective_size, after.effective_size) < 30
            or before.root.shape != after.root.shape
        ):
            return []
        shift = after.whitener @ (after.member.theta - before.member.theta)
        p_value = special.chdtrc(len(shift), shift @ shift / (1 + after.n / before.n) / memory)
        return [Finding("shift")] if p_value < _LEVEL / 100 else []


def _estimate(x: Array, family: str) -> PointEstimate | None:
    """None for data that are too few, or all equal, to test yet."""
    try:
        return bare_fit(x, family)._estimate
    except ValueError:
        return None
