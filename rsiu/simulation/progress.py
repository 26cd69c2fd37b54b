"""Progress bars. A runner's counts every call of the simulator."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rsiu.simulation.request import Block


def progress_bar(progress: Any, total: int | None, unit: str) -> Any:
    """A tqdm bar, which draws nothing unless `progress` is true and there is a console to draw on."""
    from tqdm.auto import tqdm

    shown = _wanted(progress) and sys.stderr is not None
    return tqdm(total=total, unit=f" {unit}", disable=not shown, leave=False, miniters=1)


def _wanted(progress: Any) -> bool:
    if not isinstance(progress, bool | np.bool_):
        raise TypeError(f"progress must be True or False; got {progress!r}.")
    return bool(progress)


class CallBar:
    def __init__(self) -> None:
        self.bar: Any = None
        self._total_from: Callable[[Block], int] | None = None
        self._fixed_total = False

    def show(self, progress: Any, total: int | None = None) -> None:
        """With no `total`, it is that of the work that has been planned so far."""
        bar = progress_bar(True, total, "calls") if _wanted(progress) else None
        self.bar, self._fixed_total = None if bar is None or bar.disable else bar, total is not None

    def shown(self, progress: Any, total: int | None = None) -> contextlib.closing[Any]:
        self.show(progress, total)
        return contextlib.closing(self)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
        self.bar = None

    def expect(self, total: int) -> None:
        if self.bar is not None and not self._fixed_total:
            self.bar.total = total
            self.bar.refresh()

    @contextlib.contextmanager
    def expecting(self, least: int, total_from: Callable[[Block], int]) -> Iterator[None]:
        """The total depends on what the simulator reads, which the first rows of the next request show."""
        self._total_from = total_from
        self.expect(least)
        try:
            yield
        finally:
            self._total_from = None

    def saw(self, block: Block) -> None:
        if self.bar is not None and self._total_from:
            self.expect(self._total_from(block))

    def reach(self, calls: int) -> None:
        if self.bar is not None:
            self.bar.update(calls - self.bar.n)

    def counted(self, simulator: Callable[..., Any]) -> Callable[..., Any]:
        """A plain simulator that moves the bar at each call."""

        def counting(*arguments: Any) -> Any:
            output = simulator(*arguments)
            if self.bar is not None:
                self.bar.update()
            return output

        return counting

    def say(self, text: str) -> None:
        if self.bar is not None:
            self.bar.set_postfix_str(text, refresh=False)
