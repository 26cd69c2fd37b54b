"""Feeding a stream to a procedure so that a failure loses no batch."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol, TypeVar

_Result = TypeVar("_Result")


class Staged(Protocol):
    @property
    def _finished_stages(self) -> int: ...

    def _advance(self, batch: Any) -> None: ...


def feed(procedure: Staged, batches: Iterator[Any], done: Callable[[], bool], finish: Callable[[], _Result]) -> _Result:
    """Advance until done or out of batches. Any exception gets `result`, the stages so far, and `resume`."""
    in_hand: list[tuple[int, Any]] = []
    try:
        while not done():
            stage = procedure._finished_stages
            in_hand = [(stage, batch) for batch in itertools.islice(batches, 1)]
            if not in_hand:
                break
            procedure._advance(in_hand[0][1])
    except BaseException as error:
        # An interrupt can land just after the stage was counted.
        unused = [batch for stage, batch in in_hand if stage == procedure._finished_stages]
        vars(error).update(
            result=finish(),
            batch=unused[0] if unused else None,
            resume=partial(_resume, procedure, unused, batches, done, finish),
        )
        error.add_note("The finished stages are kept: see the exception's `result`, and call its `resume()` to go on.")
        raise
    return finish()


def _resume(procedure: Staged, unused: list[Any], batches: Iterator[Any], *rest: Any, batch: Any = None) -> Any:
    """`batch` replaces the one in hand. That one is handed over once, so resuming twice can't count it twice."""
    first = [unused.pop()] if unused else []
    return feed(procedure, itertools.chain(first if batch is None else [batch], batches), *rest)
