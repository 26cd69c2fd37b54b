"""Outputs that are told to a `Comparison`, of runs that a release up to 0.2.0 may have asked for with the same seed."""

import contextlib
import copy
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from rsiu.legacy.runs import EarlierMoves
from rsiu.simulation.by_hand import RunOrder

_DOUBT = (
    "These outputs may be of the runs that rsiu 0.2.0 or earlier asked for, which differ from today's. Tell a new "
    "Comparison a table that has the runs' columns of parameters too, by which they are recognised. If this version "
    "asked for them, you can instead call ask() before tell()."
)


class EitherRelease:
    """Follows today's runs and the earlier ones, until the outputs show which they belong to."""

    def __init__(self, order: RunOrder, order_with: Callable[[Any], RunOrder]) -> None:
        self.order, self._order_with, self._asked = order, order_with, False
        self._waiting: list[Any] = []  # outputs that the earlier runs have not been tried with

    @cached_property
    def _earlier(self) -> RunOrder | None:
        """None once they are ruled out, or are the order."""
        with contextlib.suppress(ValueError):  # that release refused the problem
            return self._order_with(EarlierMoves())
        return None

    def asking(self) -> None:
        if not self._asked and _last_told(self.order) and _in_doubt(self.order, self._earlier):
            warnings.warn(_DOUBT, stacklevel=3)
        self._asked = True

    def take(self, outputs: Any) -> None:
        try:
            today = self.order.with_outputs(outputs)
        except ValueError:
            earlier = self._as_earlier(outputs)
            # After ask(), run numbers that are too high are more likely a slip.
            if not earlier or (self._asked and not (earlier.complete or self.order.is_described_in(outputs))):
                raise
            self.order, self._earlier = earlier, None
            return
        if self._asked:
            self._waiting.append(copy.copy(outputs))
        else:
            earlier = self._as_earlier(outputs)
            if earlier and earlier.complete and _in_doubt(today, earlier):
                raise ValueError(f"{_DOUBT} Nothing was recorded.")
            if today.complete and _last_told(self.order) and _in_doubt(today, earlier):  # more parts may follow
                warnings.warn(_DOUBT, stacklevel=3)
            self._earlier = earlier
        self.order = today

    def _as_earlier(self, outputs: Any) -> RunOrder | None:
        """The earlier runs with all that has been told, if they can take it."""
        earlier = self._earlier
        with contextlib.suppress(ValueError):
            for part in [*self._waiting, outputs]:
                earlier = earlier and earlier.with_outputs(part)
            return earlier
        return None


def _in_doubt(today: RunOrder, earlier: RunOrder | None) -> bool:
    """Whether some run that has been told is another one in the earlier order."""
    return earlier is not None and _last_told(today) > today.runs_shared_with(earlier)


def _last_told(order: RunOrder) -> int:
    return int(np.flatnonzero(~np.isnan(order.outputs)).max(initial=-1)) + 1
