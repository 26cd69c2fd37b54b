import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_level, quiet_fit

import rsiu
from rsiu.inference import boundary
from rsiu.kernels import bands


def standardised_walks(times, shape, seed=0):
    """Brownian motions at these times, over their standard deviations."""
    steps = np.random.default_rng(seed).normal(size=(*shape, len(times))) * np.sqrt(np.diff(times, prepend=0))
    return steps.cumsum(axis=-1) / np.sqrt(times)


@pytest.mark.parametrize(
    ("batches", "most"),
    [
        (np.ones(1500), 0.94),
        (1.35 ** np.arange(40), 0.94),
        (np.resize([1, 0, 60, 0.01, 0.01, 4], 600), 0.975),
        (np.append([1, 20], np.ones(900)), 0.975),
    ],
    ids=["equal", "growing", "uneven", "one leap"],
)
def test_the_boundary_holds_a_walk_at_every_check_and_is_not_needlessly_wide(batches, most):
    times = np.cumsum(batches)
    radii = boundary.mixture_radii(times, 0.1) - boundary.overshoot(np.append(0, times[1:] / times[:-1] - 1))
    held = (standardised_walks(times, [5000]) < radii).all(axis=1)
    assert_level(held.sum(), 5000, 0.9)
    assert held.mean() < most


@pytest.mark.parametrize("ratio", [2, 10, 50, 400])
def test_what_is_left_for_a_restart_and_what_was_spent_make_at_most_the_level(ratio):
    times = np.geomspace(1, ratio, 400)
    held = (standardised_walks(times, [10_000]) < boundary.mixture_radii(times, 0.25)).all(axis=1)
    left = boundary.unspent_share(ratio, 0.25)
    assert_level(held.sum(), 10_000, 1 - 0.25 * (1 - left))
    assert 0.25 * (1 - left) < 2 * (1 - held.mean()) + 0.01


def rivals_at(points):
    """The count for design 0, where each design's error is its point times one normal vector."""
    variance, designs = ((points[:, None] - points) ** 2).sum(axis=2), np.arange(len(points))
    links = np.full(variance.shape, np.inf)
    bands.link_comparisons(links, variance, designs, designs)
    return boundary.effective_rivals(links, designs[:1], 0.1)


ARC = np.linspace(0, 2, 12)
SHAPES = {
    "two sides of a line": (np.array([[1.0], [-1], [2], [-2], [3], [5]]), 2, 2),
    "an arc": (np.column_stack([np.cos(ARC), np.sin(ARC)]), 3, 4.5),
    "nearly one rival": (np.column_stack([np.ones(5), 0.05 * np.eye(5)]), 1.1, 1.5),
    "at right angles": (np.eye(4), 3.95, 4),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_count_of_rivals_covers_them_all_at_every_check(shape):
    points, least, most = SHAPES[shape]
    rivals = rivals_at(np.vstack([np.zeros(points.shape[1]), points]))
    assert least <= round(rivals, 6) <= most
    times = np.geomspace(1, 1e5, 300)
    errors = points / np.linalg.norm(points, axis=1, keepdims=True) @ standardised_walks(times, [2000, points.shape[1]])
    held = (errors < boundary.mixture_radii(times, 0.1 / rivals)).all(axis=(1, 2))
    assert_level(held.sum(), 2000, 0.9)
    assert held.mean() < 0.96


@given(st.integers(3, 9), st.integers(1, 4), st.integers(0, 1000))
def test_the_count_of_rivals_lies_between_one_and_all_at_any_scale(designs, axes, seed):
    points = np.random.default_rng(seed).normal(size=(designs, axes))
    assert 1 <= rivals_at(points) <= designs - 1
    assert rivals_at(1e-8 * points) == pytest.approx(rivals_at(points), abs=1e-4)


def last_width(designs, stages):
    """Of the comparison of two designs that tie, among others whose noise is the same or their own."""

    def output(design, inputs, rng):
        return design[1] + rng.standard_normal(8)[design[0]]

    problem = rsiu.Problem(output, dict(enumerate([(0, 0), (1, 0), *designs])), {}, goal="max")
    bounds = rsiu.select(problem, itertools.repeat({}), 100, max_stages=stages, rng=0).table.loc[0]
    return bounds["upper"] - bounds["lower"]


def test_eliminated_rivals_still_count_unless_their_errors_are_a_survivors():
    alone, alike, apart = (last_width(others, 5) for others in ([], [(1, -9)] * 5, [(n, -9) for n in range(2, 7)]))
    assert alike < 1.01 * last_width([(1, -9)], 5)
    assert apart > 1.1 * alike > 1.1 * alone


def test_a_restart_has_only_what_the_earlier_checks_left():
    model = rsiu.fit([1, 3] * 100, "categorical")
    problem = rsiu.Problem(lambda d, i, r: d * r.normal() + 0 * i.x.draw(), [0, 1], {"x": model}, goal="max")

    def width(before):
        """Over 20 stages from a new category, which discards the outputs before it."""
        table = rsiu.select(problem, [{}] * before + [{"x": [9] * 50}] + [{}] * 19, 200, rng=0).table
        return (table["upper"] - table["lower"]).iloc[0]

    level = 0.05 * boundary.unspent_share(200, 0.05)
    expected = boundary.mixture_radii(20, level) / boundary.mixture_radii(20, 0.05)
    assert width(200) / width(0) == pytest.approx(expected, rel=0.05)
    assert expected > 1.2


@pytest.mark.parametrize("before", [10, 0])
def test_outputs_that_a_huge_batch_leaves_far_behind_are_not_recentred(before):
    """Moved along the gradient, they would land far below a convex mean that leads by a hair."""

    def keeps_the_best(seed):
        world = np.random.default_rng(seed)
        inputs = {"x": quiet_fit(world.exponential(size=100), "exponential")}
        problem = rsiu.Problem(lambda d, i, r: d * ((i.x.params.mean - 1) ** 2 + 1e-4), [0, 1], inputs, goal="max")
        batches = [{"x": world.exponential(size=size)} for size in (*[before] * 5, 20_000)]
        return 1 in rsiu.select(problem, batches, 100, rng=seed).subset

    assert_level(sum(map(keeps_the_best, range(40))), 40)


def test_a_restart_can_be_followed_by_a_stage_too_small_to_check():
    inputs = {"x": rsiu.fit([1, 3] * 100, "categorical")}
    problem = rsiu.Problem(lambda d, i, r: d * r.normal() + 0 * i.x.draw(), [0, 1], inputs, goal="max")
    result = rsiu.select(problem, [{}] * 3 + [{"x": [9]}], 20, rng=0)
    assert (result.stages, result.subset) == (4, [0, 1])
    assert np.isinf(result.table["lower"]).all()
