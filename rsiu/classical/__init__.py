"""Procedures that take the inputs as known: baselines, and tools for those whose inputs really are.

A fitted input is simulated at its estimate, and the result says that its error was ignored.
"""

from rsiu.classical._kn import kn
from rsiu.classical._ocba import ocba
from rsiu.classical._rinott import rinott

__all__ = ["kn", "ocba", "rinott"]
