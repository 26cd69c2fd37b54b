"""Checkpoints of version 1. The picks that they stored follow from the seed, so those are not read."""

from typing import Any

from rsiu.inputs.plain.model import PlainFit
from rsiu.inputs.regimes.jumps import Jumps
from rsiu.inputs.regimes.model import Regimes
from rsiu.legacy.models import as_in_version_1
from rsiu.simulation import identity
from rsiu.simulation.problem import Setup


class _NoJumps(Jumps):
    """The regimes' sampler made sweeps alone, so a seed gave other draws, and the stored runs rest on those."""

    def stops(self, done: int, length: int) -> list[int]:
        return [length]

    def before_sweep(self, chain: Any, step: int) -> None:
        pass

    def learn(self, partitions: Any) -> None:
        pass


def inputs_as_stored(path: Any, problem: Any, setup: Setup) -> dict[str, Any]:
    """Refuse another problem, and return the inputs that version 1 fitted otherwise, as it did."""
    regimes = {name: one._sampled_with(_NoJumps) for name, one in setup.inputs.items() if isinstance(one, Regimes)}
    refitted = identity.matched_to_stored(path, problem, setup._replace(inputs={**setup.inputs, **regimes}))
    fits = {name: as_in_version_1(one) for name, one in {**setup.inputs, **refitted}.items() if type(one) is PlainFit}
    return {**refitted, **fits, **regimes}
