"""SEIU (Wu, Wang and Zhou): a moving average, with bands that hold exactly under stated bounds.

The procedure is theirs. The band is this project's own, from sub-Gaussian tail bounds.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from rsiu import checks
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence
from rsiu.inference.moving_average import Ledger
from rsiu.kernels.base import Floats


@dataclass(frozen=True)
class Seiu:
    name: ClassVar[str] = "seiu"
    alpha: float
    drop_rate: float | None
    output_scale: Floats
    lipschitz: Floats
    input_scale: Mapping[str, float]
    ledger: Ledger = field(default_factory=Ledger)
    checks: int = 0

    @classmethod
    def from_bounds(
        cls, alpha: float, drop_rate: float | None, bounds: Any, labels: list[Any], estimate: Estimate
    ) -> Self:
        needed = {"output_scale", "lipschitz", "input_scale"} if estimate.models else {"output_scale"}
        if not isinstance(bounds, Mapping) or not needed <= set(bounds):
            raise ValueError(
                "method='seiu' needs bounds={'output_scale': ..., 'lipschitz': ..., 'input_scale': {name: ...}}: "
                "the sub-Gaussian scales of the outputs and of each input's observations (for a bounded quantity, "
                "half its range), and how fast a design's mean can change with the parameters. "
                "Without them, use method='recentred'."
            )
        for key in bounds:
            checks.one_of("A key of bounds", key, ["output_scale", "lipschitz", "input_scale"])
        scales = bounds.get("input_scale", {})
        if not isinstance(scales, Mapping):
            scales = dict.fromkeys(estimate.models, scales)
        if set(scales) != set(estimate.models):
            raise ValueError(f"input_scale needs one entry for each of {list(estimate.models)}; got {list(scales)}.")
        for name, model in estimate.models.items():
            point = estimate.points[name]
            # Only an estimate from the data alone can be subsampled, and a posterior's mean is not one.
            if not point.subsampled or not len(point.member.theta[point.member.averages]):
                raise ValueError(
                    f"method='seiu' needs parameters that are averages of the data, and input {name!r} is "
                    f"{model!r}. Use method='recentred'."
                )
        return cls(
            alpha,
            drop_rate,
            _for_each_design("output_scale", bounds["output_scale"], labels),
            _for_each_design("lipschitz", bounds.get("lipschitz", 0), labels),
            {name: checks.non_negative("input_scale", scale) for name, scale in scales.items()},
        )

    def restarted(self) -> Self:
        return replace(self, ledger=Ledger())

    def check(self, evidence: Evidence, estimate: Estimate, settling: bool) -> tuple[Self, Floats, Floats]:
        """The rule after this stage, each survivor's estimated mean, and each pair's widths."""
        ledger, ids = self.ledger.extended(evidence.totals, estimate.sizes), evidence.totals.designs
        level = 3 * self.alpha / (math.pi * (self.checks + 1)) ** 2 / len(self.lipschitz)
        scales, averaged = np.zeros(estimate.size), 0
        for name, part in estimate.slices.items():
            view = scales[part][estimate.points[name].member.averages]
            view[:] = self.input_scale[name]
            averaged += len(view)

        choices = ledger.choices(self.drop_rate)
        counts = evidence.totals.count * (1 - choices / ledger.stages)
        noise = np.sqrt(2 * math.log(2 / level) / counts)
        drift = np.sqrt(2 * math.log(2 * max(averaged, 1) / level) / ledger.first_sizes(choices)) @ scales
        # The window depends on counts and the stated bounds alone, as exactness requires.
        best = np.argmin(self.output_scale.mean() * noise + self.lipschitz.mean() * drift)
        radius = self.output_scale[ids] * noise[best] + self.lipschitz[ids] * drift[best]
        window = ledger.window(int(choices[best]))
        widths = np.tile(evidence.pairs.by_side(radius).sum(axis=0), (2, 1))
        return replace(self, ledger=ledger, checks=self.checks + 1), window.outputs / window.count, widths


def _for_each_design(name: str, value: Any, labels: list[Any]) -> Floats:
    if isinstance(value, Mapping):
        value = [value[label] for label in labels if label in value]
    values = [value] * len(labels) if np.ndim(value) == 0 else list(value)
    if len(values) != len(labels):
        raise ValueError(f"{name} must be one number, or one for each of the {len(labels)} designs.")
    return np.array([checks.non_negative(name, item) for item in values])
