"""Counter-based random numbers: any variate of any replication can be made without the ones before it.

The mixing function is that of SplitMix64 (Steele, Lea and Flood 2014).
"""

from typing import Any

import numba
import numpy as np

from rsiu.kernels.base import Array, Floats, Ints, lean_kernel

_STEP, _ZERO, _ONE = np.uint64(0x9E3779B97F4A7C15), np.uint64(0), np.uint64(1)


def _wrapping(function: Any) -> Any:
    """The words are meant to overflow. With Numba switched off, NumPy would warn of that."""
    return np.errstate(over="ignore")(function) if numba.config.DISABLE_JIT else function


@lean_kernel()
def _child(key: Any, index: Any) -> Any:
    """The word at an unsigned position in the sequence that starts from a key."""
    word = key + (index + _ONE) * _STEP
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


def replication_keys(seed: int, stage: int, replications: Ints, owners: Ints) -> Array:
    """One key for each replication. Its owner is a design, or -1 where designs share it."""
    keys = np.empty(len(replications), np.uint64)
    _fill_keys(seed, stage, replications, owners, keys)
    return keys


@_wrapping
@lean_kernel(brief=True)
def _fill_keys(seed: int, stage: int, replications: Ints, owners: Ints, keys: Array) -> None:
    stage_key = _child(_child(np.uint64(seed), _ZERO), np.uint64(stage))
    for row in range(len(keys)):
        keys[row] = _child(_child(stage_key, np.uint64(replications[row])), np.uint64(owners[row] + 1))


@_wrapping
@lean_kernel()
def fill_uniforms(keys: Array, stream: int, out: Floats) -> None:
    """A row of the first uniforms of one stream for each replication, strictly inside (0, 1)."""
    for row in range(len(keys)):
        key = _child(keys[row], np.uint64(stream))
        for column in range(out.shape[1]):
            out[row, column] = (np.int64(_child(key, np.uint64(column)) >> np.uint64(12)) + 0.5) * 2.0**-52


def generator_states(keys: Array) -> Array:
    """The state of the SFC64 generator that each replication gets as `rng`.

    Three random words, a counter, and a word that says no half-used output is left over.
    """
    states = np.zeros((len(keys), 5), np.uint64)
    _fill_states(keys, states)
    return states


@_wrapping
@lean_kernel(brief=True)
def _fill_states(keys: Array, states: Array) -> None:
    for row in range(len(keys)):
        key = _child(keys[row], _ZERO)
        for word in range(3):
            states[row, word] = _child(key, np.uint64(word))
