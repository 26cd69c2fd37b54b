"""Counter-based random numbers: any variate of any replication can be made without the ones before it.

The mixing function is that of SplitMix64 (Steele, Lea and Flood 2014).
"""

from typing import Any

import numba
import numpy as np

from rsiu.kernels.base import Array, Floats, Ints, brief_kernel, kernel

_STEP = np.uint64(0x9E3779B97F4A7C15)


def _wrapping(function: Any) -> Any:
    """The words are meant to overflow. With Numba switched off, NumPy would warn of that."""
    return np.errstate(over="ignore")(function) if numba.config.DISABLE_JIT else function


@kernel
def _mix(word: Any) -> Any:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def _child(key: Any, index: int) -> Any:
    return _mix(key + np.uint64(index + 1) * _STEP)


@_wrapping
@brief_kernel
def replication_keys(seed: int, stage: int, replications: Ints, owners: Ints) -> Array:
    """One key for each replication. Its owner is a design, or -1 where designs share it."""
    stage_key = _child(_child(np.uint64(seed), 0), stage)
    keys = np.empty(len(replications), np.uint64)
    for row in range(len(keys)):
        keys[row] = _child(_child(stage_key, replications[row]), owners[row] + 1)
    return keys


@_wrapping
@kernel
def fill_uniforms(keys: Array, stream: int, out: Floats) -> None:
    """A row of the first uniforms of one stream for each replication, strictly inside (0, 1)."""
    for row in range(len(keys)):
        word, line = _child(keys[row], stream), out[row]
        for column in range(len(line)):
            word += _STEP
            line[column] = (np.int64(_mix(word) >> np.uint64(12)) + 0.5) * 2.0**-52


@_wrapping
@brief_kernel
def generator_states(keys: Array) -> Array:
    """The state of the SFC64 generator that each replication gets as `rng`.

    Three random words, a counter, and a word that says no half-used output is left over.
    """
    states = np.zeros((len(keys), 5), np.uint64)
    for row in range(len(keys)):
        key = _child(keys[row], 0)
        for word in range(3):
            states[row, word] = _child(key, word)
    return states
