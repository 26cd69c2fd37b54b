"""Noticing randomness that comes from neither `inputs` nor `rng`. Each copy of the simulator replays it."""

import pickle
import random
from typing import Any

import numpy as np

from rsiu.simulation.engines.reach import reachable

_KINDS = np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random


def generators_of(simulator: Any) -> list[Any]:
    return [one for one in reachable(simulator) if isinstance(one, _KINDS) and not isinstance(one, random.SystemRandom)]


def states_of(generators: list[Any]) -> bytes:
    return pickle.dumps([_state(generator) for generator in generators])


def _state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    bits = getattr(generator, "bit_generator", generator)
    return bits.state, getattr(bits.seed_seq, "n_children_spawned", 0)
