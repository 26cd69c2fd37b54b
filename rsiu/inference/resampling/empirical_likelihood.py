"""Lam and Qian's interval: simulate under the least and the most favourable weights that the data allow."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from rsiu.inference.estimate import Estimate
from rsiu.inference.guards import FEWEST_REPLICATIONS
from rsiu.inference.questions.mean_intervals import MeanIntervals, seldom_vary, skewness_factors
from rsiu.inputs.families.family import Distribution
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.simulation.request import Block, Request
from rsiu.simulation.runner import Runner

# An influence for every observation takes far more runs than one mean does.
_RUNS_FOR_ONE_AT_AN_END = 8
_BLOCK = 2048  # replications whose draws are held at once


class Support(NamedTuple):
    """The distinct values of an input's `n` observations, and the share of each."""

    values: Array
    shares: Floats
    n: int
    reweighted: Callable[[Floats], Distribution]

    def cells(self, drawn: Array) -> Ints:
        if self.values.ndim == 1:
            return np.searchsorted(self.values, drawn)
        _, cells = np.unique(np.concatenate([self.values, drawn]), axis=0, return_inverse=True)
        return cells.ravel()[len(self.values) :]


def _cannot_serve(name: str, cause: str, fix: str = "") -> ValueError:
    return ValueError(
        f"method='empirical-likelihood' reweights independent observations, but {cause.format(repr(name))}. "
        f"Use method='delta'{fix}."
    )


def support_of(estimate: Estimate, name: str) -> Support:
    point = estimate.points[name]
    if not point.fitted_to_sample:
        raise _cannot_serve(name, "input {} is dependent, seasonal, censored, a posterior or an arrival process")
    if not (weighted := point.member.weighted_values()):
        family = estimate.models[name].family
        raise _cannot_serve(name, f"input {{}} assumes the {family} family", ", or fit the data with no family")
    if not point.member.regular:
        raise _cannot_serve(name, "the observations of input {} are all equal")
    values, shares, reweighted = weighted
    return Support(values, shares, point.n, reweighted)


def extreme_weights(influences: Sequence[Floats], counts: Sequence[Floats], limit: float) -> list[Floats]:
    """The weights w that maximise Σ G w, while −2 Σ count · ln(w / share) is at most `limit`.

    At the optimum w = share / (level + tilt · (max G − G) / n), with a level for each input and one tilt for all.
    """
    from scipy.optimize import brentq

    shares = [count / count.sum() for count in counts]
    gaps = [(influence.max() - influence) / count.sum() for influence, count in zip(influences, counts, strict=True)]
    if not (scale := max((gap.max() for gap in gaps), default=0.0)):
        return shares

    def tilted(share: Floats, penalty: Floats) -> Floats:
        level = brentq(lambda level: (share / (level + penalty)).sum() - 1, share.min() / 2, 2, xtol=1e-15)
        return share / (level + penalty)

    def weights(tilt: float) -> list[Floats]:
        return [tilted(share, tilt * gap / scale) for share, gap in zip(shares, gaps, strict=True)]

    def excess(tilt: float) -> float:
        return -2 * sum(c @ np.log(w / p) for c, w, p in zip(counts, weights(tilt), shares, strict=True)) - limit

    enough = 1.0
    while excess(enough) < 0:
        enough *= 4
    return [w / w.sum() for w in weights(brentq(excess, 0, enough, rtol=1e-9))]


def influence_sums(support: Support, drawn: list[Array], outputs: Floats) -> tuple[Floats, Floats]:
    """Over some runs, the sums of each value's influence on each design, and of its mean square over the values.

    One run's estimate of an influence is its centred output times the score, count / share − draws.
    """
    from scipy.sparse import csr_array

    runs, draws = len(outputs), np.array([len(row) for row in drawn])
    places = np.repeat(np.arange(runs), draws), support.cells(np.concatenate(drawn))
    counts = csr_array((np.ones(draws.sum()), places), shape=(runs, len(support.shares)))
    shifted = outputs - outputs[0]  # so that a constant output has no influence at all
    centred = (shifted - shifted.mean(axis=0)) * runs / (runs - 1)
    squared_scores = counts.power(2) @ (1 / support.shares) - draws**2
    return counts.T @ centred / support.shares[:, None] - draws @ centred, squared_scores @ centred**2


def _run(runner: Runner, request: Request, supports: dict[str, Support]) -> Block:
    (block,) = runner.run([request])
    for name in sorted(block.read & supports.keys()):
        raise _cannot_serve(name, "the simulator reads the params of input {}")
    return block


def _influences(
    runner: Runner, estimate: Estimate, supports: dict[str, Support], replications: int
) -> tuple[Floats, list[Floats], Floats]:
    """The outputs; each input's influences; and what their noise adds to its variance, as (inputs, designs)."""
    designs, numbers = np.arange(len(runner.setup.designs)), np.arange(replications)
    sums = [np.zeros((len(support.shares), len(designs))) for support in supports.values()]
    squares, outputs = np.zeros((len(supports), len(designs))), []
    # A short first block finds a simulator that can't be served before much is spent on it.
    first = FEWEST_REPLICATIONS * (replications >= 2 * FEWEST_REPLICATIONS)
    for part in filter(len, [numbers[:first], *np.array_split(numbers[first:], math.ceil(replications / _BLOCK))]):
        request = runner.grid(estimate.distributions, 1, designs, part)
        block = _run(runner, request, supports)
        outputs.append(block.outputs)
        for row, (name, support) in enumerate(supports.items()):
            total, square = influence_sums(support, runner.variates(request, block, name), block.outputs)
            sums[row] += total
            squares[row] += square
    sizes = np.array([support.n for support in supports.values()])
    return np.concatenate(outputs), [total / replications for total in sums], squares / replications**2 / sizes[:, None]


def empirical_likelihood(runner: Runner, estimate: Estimate, replications: int, alpha: float) -> MeanIntervals:
    supports = {name: support_of(estimate, name) for name in estimate.points}
    designs, z = len(runner.setup.designs), -special.ndtri(alpha / 2)
    at_an_end = np.arange(max(FEWEST_REPLICATIONS, replications // _RUNS_FOR_ONE_AT_AN_END))
    runner.common = True  # each interval is about one design, so sharing the draws changes none of them
    runner.progress.expect(designs * (replications + 2 * len(at_an_end) * bool(supports)))
    outputs, influences, noise = _influences(runner, estimate, supports, replications)
    named, means = runner.totals.plain_means(), outputs.mean(axis=0)

    seen = np.reshape([s.shares @ g**2 / s.n for s, g in zip(supports.values(), influences, strict=True)], noise.shape)
    variance = np.maximum(seen - noise, 0)
    axes = np.array([max(1, len(support.shares) - 1) for support in supports.values()])[:, None]
    counts = [support.n * support.shares for support in supports.values()]
    # Noisy influences point the weights askew, so that they move the mean by only this many standard errors.
    reached = variance.sum(axis=0) / np.sqrt(np.maximum(np.maximum(seen, noise).sum(axis=0), 1e-300))
    cautious = variance.sum(axis=0) + np.sqrt((2 * noise**2 / axes).sum(axis=0))

    ends = np.array([means, means, means])
    for design in range(designs):
        for side, sign in enumerate((-1, 1)):
            there = outputs[:, [design]]
            if seen[:, design].any():
                weights = extreme_weights([sign * g[:, design] for g in influences], counts, z**2)
                moved = {name: s.reweighted(w) for (name, s), w in zip(supports.items(), weights, strict=True)}
                request = runner.grid(estimate.distributions | moved, 2, np.array([design]), at_an_end)
                there = _run(runner, request, supports).outputs
            # The few runs at an end may miss rare events that the many at the middle met.
            samples = [there, outputs[:, [design]]] if seldom_vary(there)[0] else [there]
            spread = max(y.std(ddof=1) * skewness_factors(y, len(there), alpha)[side, 0] for y in samples)
            widening = z * (math.sqrt(cautious[design] + spread**2 / len(there)) - reached[design])
            ends[1 + side, design] += sign * max(0.0, sign * (there.mean() - means[design]) + widening)

    own = outputs.var(axis=0, ddof=1) / replications
    se = np.sqrt((4 * variance * noise + 2 * noise**2) / axes)
    se = np.vstack([se, own * math.sqrt(2 / (replications - 1))])
    return MeanIntervals(ends, np.vstack([variance, own]).T, se.T, named, seldom_vary(outputs))
