"""The checks of `fit`, repeated on data as they stream in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from rsiu.inputs import diagnostics
from rsiu.inputs.fitting import bare_fit
from rsiu.inputs.model import Estimated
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
    findings: tuple[str, ...] = ()

    def after(self, batch: Array) -> Monitor:
        """The monitor that has seen the batch, and has checked again if the data have quadrupled."""
        kept = batch if self.kept is None else np.concatenate([self.kept, batch])
        if len(kept) > 2 * _KEPT_AT_EACH_END:
            kept = np.concatenate([kept[:_KEPT_AT_EACH_END], kept[-_KEPT_AT_EACH_END:]])
        monitor = Monitor(self.start, kept, self.seen + len(batch), self.checked_at, self.findings)
        return monitor.checked() if monitor.seen >= max(_FIRST_CHECK, 4 * self.checked_at) else monitor

    def checked(self) -> Monitor:
        if self.findings or self.kept is None or self.seen == self.checked_at:
            return self
        findings = diagnostics.pattern_warnings(self.kept, _LEVEL) + self._family_findings(self.kept)
        return replace(self, checked_at=self.seen, findings=tuple(findings))

    def _family_findings(self, kept: Array) -> list[str]:
        try:
            before, after = self.start._estimate, bare_fit(kept, self.start.family)._estimate
        except ValueError:
            return []  # too few, or all equal: nothing to test yet
        findings = diagnostics.misfit_warning(after.member, diagnostics.goodness_of_fit(after.member, kept), _LEVEL)
        if min(before.effective_size, after.effective_size) >= 30 and before.root.shape == after.root.shape:
            shift = after.whitener @ (after.member.theta - before.member.theta)
            if special.chdtrc(len(shift), shift @ shift / (1 + after.n / before.n)) < _LEVEL / 100:
                findings.append(
                    "The data drift: the stream differs from the data that the input was first fitted to. "
                    "Start again from recent data alone."
                )
        return findings
