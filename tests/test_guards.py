"""The terms behind the guards, against simulations and closed forms of what they stand for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import quiet_fit

import rsiu
from rsiu.inference.comparison_error import OneBatch
from rsiu.inference.pairs import Pairs
from rsiu.inference.resampling.detail import Changes, expected_detail
from rsiu.simulation.runner import Runner


def own_errors(data, family, designs, replications):
    inputs = {"x": quiet_fit(data, family)}
    problem = rsiu.Problem(
        lambda design, inputs, rng: inputs.x.draw(), range(designs), inputs, goal="max", common_random_numbers=False
    )
    return OneBatch(Runner(problem, 1), "auto").run_to(replications).own.errors()


def test_own_scatter_is_how_much_the_variance_differs_between_like_designs():
    errors = own_errors(np.random.default_rng(0).normal(size=200), "normal", 200, 100)
    # Without the covariance between the gradient and the outputs' variance it is about 0.6.
    assert np.mean(errors.own_scatter) / np.var(errors.variance) == pytest.approx(1, abs=0.25)


def test_the_third_cumulant_counts_noise_that_grows_with_the_estimate():
    """The error is that of a mean of 100 exponential draws, whose own mean is that of 100 exponential data."""
    errors = own_errors(stats.expon.ppf((np.arange(100) + 0.5) / 100), "exponential", 100, 100)
    mean = stats.gamma(100, scale=0.01)
    exact = mean.moment(3) ** 2 - 3 * mean.moment(2) ** 2 + 2
    # A pair is 0 less the design. The last term is the noise's own.
    found = np.mean(-errors._third / errors.from_inputs**1.5) * 0.01**1.5 + 2 / 100**2
    assert found == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize(("kind", "share"), [("smooth", 0), ("jumps", 0), ("drawn afresh", 1)])
def test_only_an_output_that_is_drawn_afresh_has_a_nugget(kind, share):
    base, one, other = np.random.default_rng(0).normal(size=(3, 200))
    ahead, behind = {"smooth": (one, -one), "jumps": (one / 2, other / 2), "drawn afresh": (one - base, other - base)}[
        kind
    ]
    halves = np.array([ahead + behind, ahead - behind])[:, None] / 2
    changes = Changes.empty(1).added(halves[..., :70]).added(halves[..., 70:]).with_zero_design()
    pairs = Pairs.against_zero(1).added(np.array([base - base.mean(), 0 * base]))
    assert changes.detail_shares(pairs) == pytest.approx([share], abs=0.1)


@given(st.floats(0.1, 3), st.floats(-3, 3), st.floats(0.5, 5), st.floats(1e-100, 1e100))
def test_the_expected_detail_follows_bayes_rule_in_any_units(possible, estimate, se, unit):
    present, absent = 3 * stats.norm.pdf(estimate, possible, se), stats.norm.pdf(estimate, 0, se)
    found = expected_detail(*unit * np.array([[possible], [estimate], [se]]))
    assert found / unit == pytest.approx([possible * present / (present + absent)])
