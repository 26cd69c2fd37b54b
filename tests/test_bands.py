import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_level

from rsiu.inference.guards import Guards
from rsiu.inference.moving_average import Ledger
from rsiu.inference.widths import noise_widths
from rsiu.kernels import bands, moments


@pytest.mark.parametrize("spread", [0.05, 0.5, 5.0])
def test_hunters_quantile_is_just_above_the_joint_normal_one(spread):
    points = np.vstack([np.zeros(5), 1 + spread * np.random.default_rng(1).normal(size=(4, 5))])
    variance = ((points[:, None] - points) ** 2).sum(axis=2)
    links = np.full((5, 5), np.inf)
    bands.link_comparisons(links, variance, np.arange(5), np.arange(5))
    radius = bands.hunter_radii(links, np.arange(5), 0.003)[0]
    unit = points[1:] / np.linalg.norm(points[1:], axis=1, keepdims=True)
    errors = (np.random.default_rng(2).normal(size=(2_000_000, 5)) @ unit.T).max(axis=1)
    assert 0.002 < (errors > radius).mean() < 0.003 + 3 * np.sqrt(0.003 / 2e6)


@given(st.lists(st.integers(0, 40), min_size=1, max_size=25), st.floats(0, 0.99))
def test_the_windows_variance_is_the_double_sum_of_covariances(batches, rate):
    sizes, ledger = 5.0 + np.cumsum(batches), Ledger()
    for size in sizes:
        ledger = ledger.extended(None, np.array([size]))
    (dropped,) = choices = ledger.choices(rate)
    window = sizes[dropped:]
    assert ledger.input_factors(choices).item() == pytest.approx(
        np.mean(1 / np.maximum.outer(window, window)) * sizes[-1]
    )


def test_equal_batches_give_the_published_lambda_and_best_drop_rates():
    ledger = Ledger()
    for stage in range(1, 5001):
        ledger = ledger.extended(None, np.array([float(stage)]))
    assert ledger.input_factors(ledger.choices(0.5)).item() == pytest.approx(1.22741, abs=1e-3)
    choices = ledger.choices(None)
    rates, factors = choices / 5000, ledger.input_factors(choices)[:, 0]
    best = [rates[np.argmin(ratio * factors + 1 / (1 - rates))] for ratio in (0.5, 1, 2, 10)]
    assert best == pytest.approx([0.076, 0.169, 0.289, 0.578], abs=0.011)


@given(st.integers(2, 7), st.integers(0, 1000))
def test_comparisons_with_the_best_match_a_naive_loop(k, seed):
    rng = np.random.default_rng(seed)
    means, w = rng.normal(size=k), rng.exponential(size=(k, k))
    first, second = np.triu_indices(k, 1)
    bounds = bands.upper_bounds(means, np.array([w[first, second], w[second, first]]), first, second)
    kept, lower, upper = bands.compare_with_best(bounds, first, second, np.ones(k, bool), np.ones(k, np.int64))
    naive_upper = [max(0, min(means[i] - means[j] + w[i, j] for j in range(k) if j != i)) for i in range(k)]
    subset = [i for i in range(k) if naive_upper[i] > 0]
    naive_lower = [min([0] + [means[i] - means[j] - w[j, i] for j in subset if j != i]) for i in range(k)]
    assert np.flatnonzero(kept).tolist() == subset
    np.testing.assert_allclose([lower, upper], [naive_lower, naive_upper])


def test_pair_moments_match_scipy():
    outputs = np.random.default_rng(0).exponential(size=(3, 50))
    first, second = np.triu_indices(3, 1)
    moments.add_pair_moments(
        sums := np.zeros((3, len(first))), outputs - outputs.mean(axis=1, keepdims=True), first, second
    )
    differences = outputs[first] - outputs[second]
    np.testing.assert_allclose(sums[:2] / 50, stats.moment(differences, [2, 3], axis=1))
    np.testing.assert_allclose(sums[2], np.sum(np.abs(differences.T - differences.mean(axis=1)) ** 3, axis=0))
    np.testing.assert_allclose(moments.own_moments(differences), sums)


def test_a_short_tail_on_one_side_does_not_hide_a_long_one_on_the_other():
    world, shape = np.random.default_rng(0), (20_000, 100)
    differences = world.lognormal(-1.125, 1.5, shape) - world.lognormal(-0.5, 1, shape)  # both means are 1
    sums, radii = moments.own_moments(differences), np.full((2, 20_000), stats.norm.isf(0.05))
    above = noise_widths(radii, sums, np.full(20_000, 99.0), 100.0)[0]
    assert_level((differences.mean(axis=1) + above > 0).sum(), 20_000)


@pytest.mark.parametrize(("slope", "bend"), [(1.0, 0.0), (1.0, 0.5), (0.0, 2.0), (-0.3, 2.0)])
def test_a_curved_width_reaches_the_quadratics_highest_point_within_the_radius(slope, bend):
    inputs = np.array([[slope**2], [0], [0], [bend / 2], [1], [abs(slope)]])
    widths = bands.widths(np.full((2, 1), 3.0), inputs, np.zeros((3, 1)), np.ones(1), 2.0, np.array(Guards()))
    assert widths[:, 0] == pytest.approx(
        [3 * abs(slope) + 4.5 * bend, 3 * abs(slope) + bend / 2 + 3 * min(bend, abs(slope))]
    )


@given(st.floats(1e-6, 0.2), st.integers(3, 5000), st.floats(1e-30, 1e30))
def test_outputs_with_no_skewness_get_students_bound(chance, freedom, variance):
    sums = freedom * np.array([[variance], [0], [variance**1.5]])
    widths = noise_widths(np.full((2, 1), stats.norm.isf(chance)), sums, np.full(1, float(freedom)), freedom + 1.0)
    ratios = widths / (stats.t.isf(chance, freedom) * np.sqrt(variance / (freedom + 1)))
    assert ((ratios > 0.995) & (ratios < 1 + 20 / freedom**2 + 1e-3)).all()


def test_normal_outputs_pay_little_more_than_students_bound():
    sums = moments.own_moments(np.random.default_rng(0).normal(size=(5000, 20)))
    widths = noise_widths(np.full((2, 5000), 1.96), sums, np.full(5000, 19.0), 20.0)
    assert np.median(widths / np.sqrt(sums[0] / 380)) < 1.05 * stats.t.isf(0.025, 19)
