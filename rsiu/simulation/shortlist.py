"""A few designs out of a large space, as a problem of their own."""

from collections.abc import Callable, Mapping, Sequence

from rsiu.inputs.families.family import Distribution
from rsiu.kernels.base import Ints
from rsiu.simulation.problem import Setup
from rsiu.simulation.request import Block, Request
from rsiu.simulation.runner import Runner


class Shortlist(Runner):
    """Runs go to the whole space's runner, with its workers, checkpoint and bar.

    `placed` restates a request in that runner's designs. Every run is put in one `stage`, so that its random numbers
    are those of no other part of the procedure.
    """

    def __init__(self, whole: Runner, setup: Setup, placed: Callable[[Request], Request], stage: int) -> None:
        super().__init__(setup, None, seed=whole.seed, takes_limits=True)
        self._whole, self._placed, self._stage, self.watch = whole, placed, stage, whole.watch

    def grid(
        self,
        distributions: Mapping[str, Distribution],
        stage: int,
        designs: Ints,
        replications: Ints,
        scored: frozenset[str] = frozenset(),
    ) -> Request:
        return super().grid(distributions, self._stage, designs, replications, scored)

    def answer(self, requests: Sequence[Request]) -> list[Block]:
        blocks = self._whole.answer([self._placed(request) for request in requests])
        self._whole.calls += sum(block.outputs.size for block in blocks)
        return blocks
