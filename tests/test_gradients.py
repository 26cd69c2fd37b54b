import numpy as np
import pytest
from scipy import stats
from support import assert_mean, fitted, quiet_fit

import rsiu
from rsiu.inference import guards
from rsiu.inference.derivatives import effort, gradients
from rsiu.inference.derivatives.effort import Measuring
from rsiu.inference.estimate import Estimate
from rsiu.simulation.problem import setup_of
from rsiu.simulation.runner import Runner


def samples(simulator, inputs, *, designs=(1.0,), stages=60, replications=200, common=True, method="auto"):
    problem = rsiu.Problem(simulator, designs, inputs, goal="max", common_random_numbers=common)
    estimate, runners = Estimate(setup_of(problem).inputs), [Runner(problem, seed) for seed in range(stages)]
    numbers = np.arange(len(designs)), np.arange(replications)
    return [gradients.sample(runner, estimate, 1, *numbers, Measuring(method)) for runner in runners], runners[0].calls


def derivatives(*arguments, **options):
    """Independent estimates of the gradient and the curvature, and the calls that each took."""
    found, calls = samples(*arguments, **options)
    return np.array([one.gradient[0] for one in found]), np.array([one.curvature[0] for one in found]), calls


@pytest.mark.parametrize("common", [True, False])
def test_the_score_gives_the_newsvendors_gradient_with_no_extra_runs(common):
    model, orders = fitted("exponential"), np.array([1.0, 5.0])
    gradient, _, calls = derivatives(lambda q, i, r: min(q, i.x.draw()), {"x": model}, designs=orders, common=common)
    ratio = orders / model.params.mean
    assert_mean(gradient[..., 0], 1 - np.exp(-ratio) * (1 + ratio))
    assert calls == 400


def test_the_score_allows_for_a_number_of_draws_that_depends_on_the_draws():
    def arrivals(horizon, inputs, rng):
        clock, count = inputs.x.draw(), 0
        while clock < horizon:
            clock, count = clock + inputs.x.draw(), count + 1
        return count

    model = fitted("exponential")
    gradient, _, _ = derivatives(arrivals, {"x": model}, designs=[6.0, 30.0])
    assert_mean(gradient[..., 0], -np.array([6, 30]) / model.params.mean**2)


@pytest.mark.parametrize("method", ["auto", "differences"])
def test_the_curvature_is_the_bias_that_the_inputs_errors_give(method):
    inputs = {name: quiet_fit([-1.0, 1.0] * 30, "normal") for name in "xy"}
    simulator = lambda d, i, r: i.x.draw() * (i.x.draw() + 3 * i.y.draw())  # noqa: E731
    assert_mean(derivatives(simulator, inputs, method=method)[1].ravel(), 1 / 60)


def test_the_datas_skewness_is_not_taken_for_curvature():
    _, curvature, _ = derivatives(lambda d, i, r: i.x.draw(), {"x": fitted("exponential")}, replications=2000)
    assert_mean(curvature.ravel(), 0)


def test_with_many_parameters_the_curvature_is_still_found():
    model = quiet_fit(np.arange(50_000) % 50, "categorical")
    _, curvature, _ = derivatives(lambda d, i, r: np.sum(i.x.params.probabilities**2), {"x": model}, stages=1)
    # The Hessian is twice the identity, and one observation's covariance has trace 1 - 1/50.
    assert curvature.item() == pytest.approx((1 - 1 / 50) / 50_000, rel=0.1)


@pytest.mark.parametrize("draws", [3, 60])
def test_the_score_and_reruns_together_beat_the_worse_and_know_their_noise(draws):
    def jumpy(design, inputs, rng):  # whose common random numbers fail as soon as anything moves
        x = inputs.x.draw(draws)
        return x.mean() + np.sin(1e6 * x[0]) / np.sqrt(draws)

    inputs, spread = {"x": quiet_fit([-1.0, 1.0] * 6, "normal")}, {}
    for method in ("reruns", "differences"):
        found, _ = samples(jumpy, inputs, stages=150, replications=40, method=method)
        slopes = np.array([one.gradient[:, 0, 0] for one in found])
        assert slopes[:, 0].mean() == pytest.approx(1, abs=0.1)
        spread[method] = slopes[:, 0].std()
        assert np.sqrt(np.mean(slopes[:, 1:] ** 2)) == pytest.approx(spread[method], rel=0.25)
    by_score = np.sqrt(3 / 40)  # the root of (Var(Y) Var(S) + Cov(Y, S)^2) / R, nearly
    assert spread["reruns"] < min(1.1 * spread["differences"], 1.1 * by_score)


def test_with_more_directions_than_reruns_the_gradient_is_unbiased_and_its_length_is_found():
    slopes = np.random.default_rng(0).normal(size=12)
    inputs = {f"x{i}": quiet_fit([-1.0, 1.0] * 50, "normal") for i in range(12)}

    def linear(design, inputs, rng):
        return slopes @ [getattr(inputs, f"x{i}").params.mean for i in range(12)]

    found = np.array([one.gradient[:, 0] for one in samples(linear, inputs, stages=80, replications=8)[0]])
    assert_mean(found[:, 0, :6:2], slopes[:3])
    squares = np.sum((found * np.tile([1, 0.5**0.5], 12)) ** 2, axis=2)  # an sd has half the variance of a mean
    assert_mean(squares[:, 0] - squares[:, 1:].mean(axis=1), slopes @ slopes)


def test_reading_params_leaves_that_input_to_reruns():
    def mixed(design, inputs, rng):
        return rng.gamma(*inputs.own.params) + inputs.own.draw() + 2 * inputs.drawn.draw()

    own = fitted("gamma")
    gradient, _, calls = derivatives(mixed, {"own": own, "drawn": fitted("poisson")})
    assert gradient[:, 0].mean(axis=0) == pytest.approx([2 * own.params.scale, 2 * own.params.shape, 2], rel=0.1)
    assert calls == 250


def test_reruns_are_exact_for_a_quadratic():
    inputs = {"x": fitted("normal"), "y": fitted("normal", seed=1)}
    x, y = inputs["x"].params.mean, inputs["y"].params.mean
    gradient, curvature, _ = derivatives(
        lambda d, i, r: i.x.params.mean * (i.x.params.mean + 3 * i.y.params.mean), inputs, stages=1
    )
    np.testing.assert_allclose(gradient[0, 0], [2 * x + 3 * y, 0, 3 * x, 0], atol=1e-7)
    assert curvature.item() == pytest.approx(inputs["x"].covariance[0, 0], rel=0.25)


@pytest.mark.parametrize("data", [[0] * 50, [1] * 50, [0] * 49 + [1]])
def test_reruns_stay_inside_the_parameter_space(data):
    def chance(design, inputs, rng):
        assert 0 <= inputs.x.params.p <= 1
        return 7 * inputs.x.params.p

    assert derivatives(chance, {"x": quiet_fit(data, "bernoulli")}, stages=1)[0].item() == pytest.approx(7)


def test_an_estimate_on_the_edge_still_gets_a_gradient_from_draws():
    gradient, _, _ = derivatives(lambda d, i, r: i.x.draw(20).sum(), {"x": quiet_fit([0] * 50, "poisson")})
    assert_mean(gradient.ravel(), 20)


def test_categorical_reruns_move_along_the_simplex():
    model = quiet_fit([0] * 30 + [1] * 20 + [2] * 10, "categorical")
    gradient, _, _ = derivatives(lambda d, i, r: i.x.params.probabilities @ [1, 4, 9], {"x": model}, stages=1)
    np.testing.assert_allclose(np.diff(gradient.ravel()), [3, 5])


def test_as_many_directions_as_reruns_still_show_their_noise():
    inputs = {f"x{i}": quiet_fit([-1.0, 1.0] * 50, "normal") for i in range(10)}

    def noisy(design, inputs, rng):  # each replication has slopes of its own, about a mean of 0 but for the first
        means = [getattr(inputs, f"x{i}").params.mean for i in range(10)]
        return 3 * means[0] + 10 * means[1] ** 2 + 3 * rng.standard_normal(10) @ means

    found = samples(noisy, inputs, stages=80, replications=20)[0]
    squares = np.array([np.sum((one.gradient[:, 0] @ one.estimate.root) ** 2, axis=1) for one in found])
    assert squares[:, 0].mean() > 4 * 0.09
    assert_mean(squares[:, 0] - squares[:, 1:].mean(axis=1) * 21 / 19, 0.09)  # 19 degrees of freedom are believed as 21
    assert_mean([one.curvature[0, 0] for one in found], 0.1)


@pytest.mark.parametrize("hinges", [1, 8])
def test_the_skewness_of_a_mean_does_not_depend_on_the_hinges(hinges, monkeypatch):
    monkeypatch.setattr(guards, "ACTIVE", guards.Guards(student=0, unseen_data_skewness=0, missed_shape=0))
    monkeypatch.setattr(effort, "_MOST_HINGES", hinges)
    x = np.random.default_rng(0).lognormal(size=100)
    problem = rsiu.Problem(lambda d, i, r: i.x.draw(3000).mean(), [0], {"x": quiet_fit(x, "empirical")}, goal="max")
    row = rsiu.quantify(problem, 100, rng=0).table.iloc[0]
    stretch = (row["upper"] + row["lower"] - 2 * row["mean"]) / row["se"]
    assert stretch == pytest.approx(stats.skew(x) / 10 * (2 * 1.96**2 + 1) / 6, rel=0.2)
