"""Feeding a stream to a procedure so that a failure loses no batch."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple


class Staged(NamedTuple):
    """A procedure that takes a batch at a time."""

    advance: Callable[[Any], None]
    stages: Callable[[], int]  # that are finished
    done: Callable[[], bool]
    result: Callable[[], Any]


def feed(procedure: Staged, batches: Iterator[Any]) -> Any:
    """Advance until done or out of batches. Any exception gets `result`, the stages so far, and `resume`."""
    in_hand: list[tuple[int, Any]] = []
    try:
        while not procedure.done():
            stage = procedure.stages()
            in_hand = [(stage, batch) for batch in itertools.islice(batches, 1)]
            if not in_hand:
                break
            procedure.advance(in_hand[0][1])
    except BaseException as error:
        # An interrupt can land just after the stage was counted.
        unused = [batch for stage, batch in in_hand if stage == procedure.stages()]
        vars(error).update(
            result=procedure.result(),
            batch=unused[0] if unused else None,
            resume=partial(_resume, procedure, unused, batches),
        )
        error.add_note("The finished stages are kept: see the exception's `result`, and call its `resume()` to go on.")
        raise
    return procedure.result()


def _resume(procedure: Staged, unused: list[Any], batches: Iterator[Any], *, batch: Any = None) -> Any:
    """`batch` replaces the one in hand. That one is handed over once, so resuming twice can't count it twice."""
    first = [unused.pop()] if unused else []
    return feed(procedure, itertools.chain(first if batch is None else [batch], batches))
