"""When to repeat an input's checks on data that stream in. Each kind of input supplies the checks themselves."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from rsiu.inputs.findings import Finding, InputWarning
from rsiu.inputs.model import Estimated, Input, InputModel, estimate_of, findings_of
from rsiu.kernels.base import Array

_FIRST_CHECK, _GROWTH = 200, 4
_OF_THE_FAMILY = ("misfit", "outside support")


@dataclass(frozen=True)
class Monitor:
    """One input as it was at the start and as it is now, and what the checks on the stream between have found."""

    start: InputModel
    now: InputModel
    kept: Array | None = None  # streamed observations, for a model that doesn't keep its own
    checked_at: int = 0
    findings: tuple[Finding, ...] = ()

    @property
    def seen(self) -> int:
        return self.now.n - self.start.n

    def after(self, now: InputModel, batch: Array) -> Monitor:
        """The monitor that has seen the batch, and has checked again if the stream has quadrupled."""
        monitor = replace(self, now=now, kept=now._kept_for_checks(self.kept, batch))
        return monitor.checked() if monitor.seen >= max(_FIRST_CHECK, _GROWTH * self.checked_at) else monitor

    def checked(self) -> Monitor:
        """An assumption stays rejected, by the first finding that rejected it."""
        if self.seen <= self.checked_at:
            return self
        every = [*self.findings, *self.now._check_stream(self.start, self.kept)]
        first = {one.topic: one for one in reversed(every)}
        return replace(self, checked_at=self.seen, findings=tuple(reversed(first.values())))

    def bearing_on_guarantee(self, read: bool) -> list[Finding]:
        """The findings, but for those about what is not assumed. `read` is whether the simulator reads `params`."""
        moot: list[str] = []
        if self.findings and isinstance(self.now, Estimated):
            point = estimate_of(self.now, read)
            if not point.assumption:
                moot += _OF_THE_FAMILY
            if point.watches_order:
                moot.append("dependence ignored")
        return [one for one in self.findings if one.code not in moot]


@dataclass(frozen=True)
class Monitors:
    """A `Monitor` for each uncertain input of a procedure that takes more data, and what its result should say."""

    each: Mapping[str, Monitor]
    eliminates: bool = False  # whether designs are dropped for good on the way
    read: frozenset[str] = frozenset()  # the inputs whose `params` the simulator reads

    @classmethod
    def of(cls, inputs: Mapping[str, Input], *, eliminates: bool = False) -> Monitors:
        return cls({name: Monitor(one, one) for name, one in inputs.items() if isinstance(one, InputModel)}, eliminates)

    def after(self, inputs: Mapping[str, Any], batch: Mapping[str, Array]) -> Monitors:
        """`inputs` have seen the batch."""
        fed = {name: self.each[name].after(inputs[name], x) for name, x in batch.items()}
        return replace(self, each={**self.each, **fed})

    def reading(self, read: frozenset[str]) -> Monitors:
        return replace(self, read=read)

    def checked(self) -> Monitors:
        """With the data since each last check tested too, as they must be for a final answer."""
        return replace(self, each={name: monitor.checked() for name, monitor in self.each.items()})

    @property
    def findings(self) -> dict[str, list[Finding]]:
        """For the guarantee: the models' own, and the streams'."""
        return {name: [*findings_of(one.now), *self.streamed(name, one.now)] for name, one in self.each.items()}

    @property
    def notes(self) -> list[str]:
        """For the result's warnings, which have the models' own already."""
        return [_note(name, found) for name, one in self.each.items() for found in self.streamed(name, one.now)]

    def warn(self, before: Monitors | None = None, stacklevel: int = 2) -> None:
        """Of what neither the first fits nor the monitors `before` had found."""
        for name, monitor in self.each.items():
            known = {one.topic for one in before.streamed(name, monitor.start)} if before else set()
            for finding in self.streamed(name, monitor.start):
                if finding.topic not in known:
                    warnings.warn(_note(name, finding), InputWarning, stacklevel=stacklevel + 1)

    def streamed(self, name: str, model: InputModel) -> list[Finding]:
        """The findings on a stream that add to those of this model of it."""
        monitor = self.each[name]
        findings = monitor.bearing_on_guarantee(name in self.read)
        was, now = (getattr(one, "dependent", False) for one in (monitor.start, monitor.now))
        if self.eliminates and now and not was:
            findings.append(Finding("became dependent"))
        if self.eliminates and _is_provisional(monitor.start) and not _is_provisional(monitor.now):
            findings.append(Finding("became replayed"))
        said = {one.topic for one in findings_of(model)} if findings else set()
        return [one for one in findings if one.topic not in said]


def _is_provisional(model: InputModel) -> bool:
    return isinstance(model, Estimated) and estimate_of(model).provisional


def _note(name: str, finding: Finding) -> str:
    return f"Input {name!r}, as streamed: {finding}"
