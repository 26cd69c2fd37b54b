"""Random numbers from a bit generator's raw output.

NumPy keeps that the same in every release, but may change what `Generator`'s methods make of it (NEP 19). A plan is
rebuilt from its seed, perhaps years later, so all that fixes its runs comes from here.
"""

from typing import Any

import numpy as np
from scipy import special

from rsiu.kernels.base import Array, Floats, Ints


class RawRandom:
    def __init__(self, seed: Any) -> None:
        self._bits = np.random.PCG64(seed)

    def seed(self) -> int:
        """63 random bits."""
        return int(self._bits.random_raw()) >> 1

    def random(self, size: Any) -> Floats:
        return (self._bits.random_raw(size) >> np.uint64(11)) * 2.0**-53

    def standard_normal(self, size: Any) -> Floats:
        return special.ndtri(self.random(size) + 2.0**-54)


def run_seeds(states: Array) -> Ints:
    """For each SFC64 state, the top 31 bits of the low half of its first output."""
    first = states[:, 0] + states[:, 1] + states[:, 3]
    return ((first & np.uint64(0xFFFFFFFF)) >> np.uint64(1)).astype(np.int64)
