"""Test problems with compiled simulators and a known truth.

Most functions return an `Example`, or over a box a `ContinuousExample`:
a `Problem` whose inputs are fitted to `observations` draws from the truth,
in the true family or in `family` (say "empirical"). Its `stream` gives more data from the same truth.
"""

from rsiu.examples._clinical import clinical_trial
from rsiu.examples._continuous import quadratic, service_rate
from rsiu.examples._inventory import inventory
from rsiu.examples._newsvendor import newsvendor
from rsiu.examples._normal import normal_designs
from rsiu.examples._queues import finite_queue, steady_queue
from rsiu.procedures.analysis.truth import ContinuousExample, Example

__all__ = [
    "ContinuousExample",
    "Example",
    "clinical_trial",
    "finite_queue",
    "inventory",
    "newsvendor",
    "normal_designs",
    "quadratic",
    "service_rate",
    "steady_queue",
]
