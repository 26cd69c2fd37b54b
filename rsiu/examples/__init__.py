"""Test problems with compiled simulators and exact true means.

Each function returns an `Example`: a `Problem` whose inputs are fitted to `observations` draws from the truth,
in the true family or in `family` (say "empirical"). Its `stream` gives more data from the same truth.
"""

from rsiu.analysis.truth import Example
from rsiu.examples._inventory import inventory
from rsiu.examples._newsvendor import newsvendor
from rsiu.examples._normal import normal_designs
from rsiu.examples._queues import finite_queue, steady_queue

__all__ = ["Example", "finite_queue", "inventory", "newsvendor", "normal_designs", "steady_queue"]
