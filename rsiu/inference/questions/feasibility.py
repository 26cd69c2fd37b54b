"""Which designs meet the limits. Input error cancels in a difference, but not against a fixed limit."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from rsiu.kernels.base import Array, Floats, Ints
from rsiu.kernels.unions import chance_of_all, effective_tests
from rsiu.simulation.outputs import Limit

WORDS = np.array(["unknown", "yes", "no"], object)  # by verdict
# Of the error rate, the share for finding the designs that are far from a limit (after Romano, Shaikh and Wolf 2014).
_FAR_SHARE = 0.1
# Of the error rate: for a fixed sequence of tests, and for a very safe design to pass out of turn. The rest is held
# back, since a lone bound on a steep, skewed output errs about 1.4 times as often as stated, and no split hides that.
_SEQUENCE_SHARE, _OUT_OF_TURN_SHARE = 0.6, 0.1
_MOST_STEPS = 3  # down. Stopping early errs on the safe side, and later steps seldom settle anything.
_CHANCE_RADII = np.array([0.01, 0.7, 1.5, 2.5, 4.0])  # at which widths are found, to read a confidence from


class OutputError(NamedTuple):
    """One output's estimated means, and their errors."""

    means: Floats
    # From a chance of error to the widths below and above each mean. In a stream they hold at every stage.
    widths: Callable[[float], Floats]
    # (designs, normals): unit rows whose products are the errors' correlations, or 0 where those are unknown.
    loadings: Floats | None = None
    distrust: float = 0.0  # how far to go from those correlations towards Bonferroni's bound
    widths_now: Callable[[float], Floats] | None = None  # for one look alone, if they differ

    @classmethod
    def exact(cls, values: Floats) -> OutputError:
        return cls(values, lambda chance: np.zeros((2, len(values))))


class Testing(NamedTuple):
    """The chances of error that one look at the limits may spend."""

    verdicts: float  # that any yes or no is wrong
    safety: float  # that a design which breaks a limit is called safe to recommend
    designs: int  # that could have been looked at
    farther: float = 0.0  # as in `effective_tests`
    safest_first: bool = False  # whether the designs were put in that order before their runs, for a single look


class Feasibility(NamedTuple):
    """The first three are (limits, designs). A verdict is 1 for yes, -1 for no, or 0."""

    met: Ints
    # How far each estimated mean is inside the tolerance or, if it leans to no, (negative) past the limit.
    slack: Floats
    widths: Floats  # of its interval, towards the limit
    safe: Array  # the designs that may be recommended
    chance: Floats  # the confidence that each design meets all the limits
    # For the verdicts and then for safety: the share of a test that each design stands for, and the tests of
    # designs since dropped, which still count because survivors are no fair sample.
    tests: Floats
    departed: Floats
    levels: Floats  # the chance of error that each bound was given

    @property
    def verdicts(self) -> Ints:
        return self.met.min(axis=0)

    @property
    def tiers(self) -> Ints:
        """2 for the designs that are surely feasible, 1 for those that only look it, and 0 for the rest."""
        return np.where(self.met == 0, (self.slack >= 0) | self.safe, 2 * (self.met > 0)).min(axis=0)

    def keeping(self, kept: Array) -> Feasibility:
        by_design: list[Array] = [one[..., kept] for one in self[:6]]
        met, slack, widths, safe, chance, tests = by_design
        departed = self.departed + self.tests[:, ~kept].sum(axis=1)
        return Feasibility(met, slack, widths, safe, chance, tests, departed, self.levels)


def judged(
    limits: Sequence[Limit],
    errors: Mapping[str, OutputError],
    testing: Testing,
    earlier: Feasibility | None = None,
    exact_goal: Floats | None = None,
) -> Feasibility:
    """Verdicts that hold together, and which designs are safe to recommend. Both stay once they are reached.

    `exact_goal` has the designs' signed goal, if that is known without error.
    """
    margins = _Margins(limits, errors)
    departed = earlier.departed if earlier else np.zeros(2)
    bounds = testing.designs * len(limits)
    far = margins.widths(_FAR_SHARE * testing.verdicts / bounds)
    far_inside, far_outside = margins.tolerated >= far[0], margins.tolerated < -far[1]
    # A yes needs every limit to pass, so a wrong one needs an error in the worst limit alone.
    could_pass = ~far_inside.all(axis=0) & ~far_outside.any(axis=0)
    worst = np.where(far_inside, np.inf, margins.tolerated / np.maximum(far[0], 1e-150)).argmin(axis=0)
    wrong_yes = could_pass & (np.arange(len(limits))[:, None] == worst)
    wrong_no = (margins.strict < far[0]) & (margins.strict >= -far[1]).all(axis=0)
    wrong_pick = wrong_yes
    if exact_goal is not None:  # a design that is dearer than a surely feasible one is never recommended
        wrong_pick = wrong_yes & (exact_goal >= exact_goal[far_inside.all(axis=0)].max(initial=-np.inf))

    def level(tests: Floats, rate: float, claim: int, most: int) -> float:
        return max((1 - _FAR_SHARE) * rate / max(tests.sum() + departed[claim], 1), rate / most)

    # Step down (Romano and Wolf 2005): a verdict that has been reached no longer counts against the rest.
    met = np.zeros(wrong_yes.shape, np.int64)
    if earlier:  # a yes on one limit alone does not stay, since that limit may not have been the one counted
        met = np.where(earlier.verdicts != 0, earlier.met, met)
    for _ in range(_MOST_STEPS):
        before = met.min(axis=0)
        tests = margins.tests(wrong_yes & (before <= 0), wrong_no & (before >= 0), testing.verdicts, testing.farther)
        to_yes, to_no = margins.widths(verdict_level := level(tests, testing.verdicts, 0, bounds))
        found = np.where(margins.tolerated >= to_yes, 1, np.where(margins.strict < -to_no, -1, 0))
        met = np.where(met != 0, met, found)
        if ((met.min(axis=0) == before) | ~(wrong_yes | wrong_no).any(axis=0)).all():
            break
    verdicts = met.min(axis=0)

    safe = (verdicts > 0) | (earlier.safe if earlier else False)
    picks = margins.tests(wrong_pick & ~safe, np.zeros_like(wrong_no), testing.safety, testing.farther)
    safe_level = level(picks, testing.safety, 1, testing.designs)
    safe |= margins.passing(safe_level)
    if testing.safest_first:  # a fixed sequence can err only at its first infeasible design, so it needs no split
        safe_level = _SEQUENCE_SHARE * testing.safety
        alone = margins.passing(_OUT_OF_TURN_SHARE * testing.safety / testing.designs)
        safe = np.logical_and.accumulate(margins.passing(safe_level)) | alone

    leans_yes = margins.tolerated + margins.strict >= 0
    slack, widths = np.where(leans_yes, [margins.tolerated, to_yes], [margins.strict, to_no])
    tests, levels = np.array([tests, picks]), np.array([verdict_level, safe_level])
    return Feasibility(met, slack, widths, safe & (verdicts >= 0), margins.confidence(), tests, departed, levels)


class _Margins:
    """How far each estimated mean is inside each limit, as (limits, designs), and the errors in that."""

    def __init__(self, limits: Sequence[Limit], errors: Mapping[str, OutputError]) -> None:
        self.limits, self.errors = limits, errors
        self.strict = np.array([limit.inside(errors[limit.output].means, limit.value) for limit in limits])
        self.tolerated = np.array([limit.inside(errors[limit.output].means, limit.acceptable) for limit in limits])
        known = [error.loadings for error in errors.values() if error.loadings is not None]
        unknown = np.zeros(known[0].shape if known else (self.strict.shape[1], 0))
        own = [errors[limit.output].loadings for limit in limits]
        self.loadings = np.array(
            [unknown if one is None else limit.side * one for limit, one in zip(limits, own, strict=True)]
        )

    def widths(self, chance: float, *, now: bool = False) -> Floats:
        """(2, limits, designs): how much worse each true mean may be, and how much better."""
        found = {name: ((now and one.widths_now) or one.widths)(chance) for name, one in self.errors.items()}
        return np.array([found[limit.output][:: -limit.side] for limit in self.limits]).swapaxes(0, 1)

    def passing(self, chance: float) -> Array:
        """The designs whose bounds meet every limit."""
        return (self.tolerated >= self.widths(chance)[0]).all(axis=0)

    def tests(self, wrong_yes: Array, wrong_no: Array, rate: float, farther: float) -> Floats:
        """Each design's share of the number of independent tests that these possible errors amount to."""
        # A design is feasible or it is not, so it can err only one way.
        most = np.maximum(wrong_yes.sum(axis=0), wrong_no.sum(axis=0)).astype(np.float64)
        if not most.any():
            return most
        loadings = np.vstack([-self.loadings[wrong_yes], self.loadings[wrong_no]])
        count = effective_tests(loadings, (1 - _FAR_SHARE) * rate, farther)
        distrust = max(error.distrust for error in self.errors.values())
        return most * min(1.0, count / most.sum()) ** (1 - distrust)

    def confidence(self) -> Floats:
        """The confidence at which each design's bounds would just reach its limits, for all of them together."""
        worse, better = np.array([self.widths(special.ndtr(-z), now=True) for z in _CHANCE_RADII]).swapaxes(0, 1)
        widths, distance = np.where(self.tolerated >= 0, worse, better), np.abs(self.tolerated)
        unknown = np.isinf(widths[0])
        steps = np.diff(np.where(unknown, 1.0, widths), axis=0, prepend=0)
        covered = np.clip((distance - np.where(unknown, 1.0, widths) + steps) / np.maximum(steps, 1e-150), 0, 1e3)
        covered[:-1] = np.minimum(covered[:-1], 1)  # beyond the last radius, widths go on as they did before it
        radii = np.where(widths[-1] > 0, np.tensordot(np.diff(_CHANCE_RADII, prepend=0), covered, 1), np.inf)
        chance = chance_of_all(self.loadings, np.where(self.tolerated >= 0, radii, -radii))
        return np.where(unknown.any(axis=0), np.nan, chance)


def unseen_event_widths(
    means: Floats, sums: Floats, freedom: float, trials: float, chance: float, limits: Sequence[float]
) -> Floats:
    """Least widths for the designs whose output never varied, which a rare event could still move.

    An event that `trials` trials missed has a rate under ln(1 / chance) / trials. Its size is judged from the design
    that varied least; or is 1, where `limits` between 0 and 1 show the output to be an indicator. `sums` are each
    design's centred squares and cubes.
    """
    variance = sums[0] / freedom
    still = variance <= (1e-9 * means) ** 2
    if still.all():
        size = float(np.isin(means, (0, 1)).all() and any(0 < limit < 1 for limit in limits))
    else:
        least = int(np.where(still, np.inf, variance).argmin())
        size = math.hypot(sums[1, least] / sums[0, least], 2 * math.sqrt(variance[least]))  # exact for two values
    return still * size * min(1.0, -math.log(chance) / trials)
