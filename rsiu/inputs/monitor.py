"""When to repeat an input's checks on data that stream in. Each kind of input supplies the checks themselves."""

from __future__ import annotations

from dataclasses import dataclass, replace

from rsiu.inputs.findings import Finding
from rsiu.inputs.model import Estimated
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels.base import Array

_FIRST_CHECK, _GROWTH = 200, 4
_OF_THE_FAMILY = ("misfit", "outside support")


@dataclass(frozen=True)
class Monitor:
    """One input as it was at the start and as it is now, and what the checks on the stream between have found."""

    start: Estimated
    first: PointEstimate  # of `start`
    now: Estimated
    kept: Array | None = None  # streamed observations, for a model that doesn't keep its own
    checked_at: int = 0
    findings: tuple[Finding, ...] = ()

    @property
    def seen(self) -> int:
        return self.now.n - self.start.n

    def after(self, now: Estimated, batch: Array) -> Monitor:
        """The monitor that has seen the batch, and has checked again if the stream has quadrupled."""
        monitor = replace(self, now=now, kept=now._kept_for_checks(self.kept, batch))
        return monitor.checked() if monitor.seen >= max(_FIRST_CHECK, _GROWTH * self.checked_at) else monitor

    def checked(self) -> Monitor:
        """An assumption stays rejected, by the first finding that rejected it."""
        if self.seen <= self.checked_at:
            return self
        every = [*self.findings, *self.now._check_stream(self.first, self.start.n, self.kept)]
        first = {one.rejects(""): one for one in reversed(every)}
        return replace(self, checked_at=self.seen, findings=tuple(reversed(first.values())))

    def bearing_on(self, point: PointEstimate) -> list[Finding]:
        """The findings, but for those about what a guarantee from this estimate doesn't rest on."""
        moot = [] if point.assumption else list(_OF_THE_FAMILY)
        if point.watches_order:
            moot.append("dependence ignored")
        findings = [one for one in self.findings if one.code not in moot]
        if getattr(self.now, "dependent", False) and not getattr(self.start, "dependent", False):
            findings.append(Finding("became dependent"))
        return findings
