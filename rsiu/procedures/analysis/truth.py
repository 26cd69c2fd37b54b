"""Problems whose true inputs are known, and the fresh data that they give."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.inputs.families.family import FAMILIES, Distribution, refitted
from rsiu.inputs.plain.model import bare_fit
from rsiu.kernels.base import Array, Floats
from rsiu.simulation.designs import Box, label_index
from rsiu.simulation.parallel import seed_from
from rsiu.simulation.problem import Problem

Sizes = int | Mapping[str, int]
Batch = Sizes | Callable[[int], Sizes]


def sizes_by_input(what: str, sizes: Any, names: Iterable[str], *, least: int) -> dict[str, int]:
    """One size for all the inputs, or a mapping for some of them, as a mapping."""
    given = sizes if isinstance(sizes, Mapping) else dict.fromkeys(names, sizes)
    known = list(names)
    return {
        checks.one_of(f"An input's name in {what}", name, known): checks.whole_number(what, size, least=least)
        for name, size in given.items()
    }


def fresh_batches(truth: Mapping[str, Distribution], batch: Batch, rng: Any) -> Iterator[dict[str, Array]]:
    """An endless stream. Each input has its own generator, so its data don't depend on the others' sizes."""
    generators = dict(zip(truth, np.random.default_rng([seed_from(rng), 1]).spawn(len(truth)), strict=True))
    fixed = None if callable(batch) else sizes_by_input("batch", batch, truth, least=0)

    def at(stage: int) -> dict[str, Array]:
        sizes = sizes_by_input("batch", batch(stage), truth, least=0) if callable(batch) else fixed or {}
        return {name: truth[name].sample(size, generators[name]) for name, size in sizes.items() if size}

    return map(at, itertools.count(1))


class WithTruth(Problem):
    _truth: Mapping[str, Distribution]

    def stream(self, batch: Batch, *, rng: Any = None) -> Iterator[dict[str, Array]]:
        """Endless batches from the truth.

        Parameters
        ----------
        batch : int, mapping or callable
            The size of a batch: one for all inputs, one for each name, or a function of the stage that gives either.
        rng : int, SeedSequence or Generator, optional
            The seed. The same integer gives the same batches.
        """
        return fresh_batches(self._truth, batch, rng)


def fitted_to(truth: Mapping[str, Any], observations: Sizes, family: str | None, rng: Any) -> dict[str, Any]:
    """Each input fitted to a fresh sample, in its true family or the one named."""
    sizes = dict.fromkeys(truth, 50) | sizes_by_input("observations", observations, truth, least=2)
    if family is not None:
        checks.one_of("family", family, FAMILIES)
    generator = np.random.default_rng([seed_from(rng), 0])
    return {
        name: refitted(partial(bare_fit, family=family or d.name), d, sizes[name], generator)
        for name, d in truth.items()
    }


class ContinuousExample(WithTruth):
    """A `Problem` over a `Box`, whose inputs' truth is known.

    Attributes
    ----------
    true_mean : callable
        A decision's exact mean in the real system.
    true_best : array
        The decision with the best true mean.
    """

    def __init__(
        self,
        simulator: Callable[..., float],
        box: Box,
        inputs: Mapping[str, Any],
        truth: Mapping[str, Distribution],
        true_mean: Callable[[Any], float],
        true_best: Any,
    ) -> None:
        super().__init__(simulator, box, inputs, goal="min")
        self._truth, self.true_mean, self.true_best = truth, true_mean, np.atleast_1d(true_best)


class Example(WithTruth):
    """A `Problem` whose inputs are fitted to a sample from a truth that is known.

    Attributes
    ----------
    true_means : Series
        Each design's exact mean in the real system.
    true_best
        The design with the best true mean.
    """

    def __init__(
        self,
        simulator: Callable[..., float],
        designs: Any,
        truth: Mapping[str, Any],
        true_means: Floats,
        *,
        goal: str,
        observations: Sizes,
        family: str | None,
        rng: Any,
        common_random_numbers: bool = True,
    ) -> None:
        inputs = fitted_to(truth, observations, family, rng)
        super().__init__(simulator, designs, inputs, goal=goal, common_random_numbers=common_random_numbers)
        self._truth, self._true_means = dict(truth), np.asarray(true_means, dtype=np.float64)

    @property
    def true_means(self) -> pd.Series:
        return pd.Series(self._true_means, index=label_index(self._setup.labels), name="true_mean", copy=True)

    @property
    def true_best(self) -> Any:
        return self._setup.labels[int(np.argmax(self._setup.sign * self._true_means))]
