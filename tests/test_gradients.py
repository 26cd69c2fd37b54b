import numpy as np
import pytest
from support import assert_mean, fitted, quiet_fit

import rsiu
from rsiu.inference.derivatives import gradients
from rsiu.inference.estimate import Estimate
from rsiu.inference.routes import Measuring
from rsiu.simulation.problem import setup_of
from rsiu.simulation.runner import Runner


def derivatives(simulator, inputs, *, designs=(1.0,), stages=60, replications=200, common=True):
    """Independent estimates of the gradient and the Hessian, and the calls that each took."""
    problem = rsiu.Problem(simulator, designs, inputs, goal="max", common_random_numbers=common)
    estimate, found = Estimate(setup_of(problem).inputs), []
    for seed in range(stages):
        runner = Runner(problem, seed)
        found.append(
            gradients.sample(
                runner, estimate, 1, np.arange(len(designs)), np.arange(replications), Measuring(rerun=frozenset())
            )
        )
    return np.array([s.gradient.mean(0) for s in found]), np.array([s.hessian.mean(0) for s in found]), runner.calls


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


def test_the_score_gives_second_derivatives():
    inputs = {name: quiet_fit([-1.0, 1.0] * 30, "normal") for name in "xy"}
    _, hessian, _ = derivatives(lambda d, i, r: i.x.draw() * (i.x.draw() + 3 * i.y.draw()), inputs)
    assert_mean(hessian[:, 0, ::2, ::2], [[2, 3], [3, 0]])


@pytest.mark.parametrize("reads", [True, False])
def test_with_many_parameters_the_hessians_trace_is_still_found(reads):
    def agreement(design, inputs, rng):
        return np.sum(inputs.x.params.probabilities**2) if reads else inputs.x.draw() == inputs.x.draw()

    _, diagonal, _ = derivatives(
        agreement, {"x": quiet_fit(np.arange(5000) % 50, "categorical")}, stages=1 if reads else 40
    )
    # The Hessian is twice the identity, and one observation's covariance has trace 1 - 1/50.
    assert_mean(np.repeat(diagonal.sum(axis=(1, 2, 3)), 1 + reads), 2 * (1 - 1 / 50))


def test_reading_params_switches_that_input_to_differences():
    def mixed(design, inputs, rng):
        return rng.gamma(*inputs.own.params) + inputs.own.draw() + 2 * inputs.drawn.draw()

    own = fitted("gamma")
    gradient, _, calls = derivatives(mixed, {"own": own, "drawn": fitted("poisson")})
    assert_mean(gradient[:, 0], [2 * own.params.scale, 2 * own.params.shape, 2])
    assert calls == 250


def test_differences_are_exact_for_a_quadratic():
    inputs = {"x": fitted("normal"), "y": fitted("normal", seed=1)}
    x, y = inputs["x"].params.mean, inputs["y"].params.mean
    gradient, hessian, _ = derivatives(
        lambda d, i, r: i.x.params.mean * (i.x.params.mean + 3 * i.y.params.mean), inputs, stages=1
    )
    np.testing.assert_allclose(gradient[0, 0], [2 * x + 3 * y, 0, 3 * x, 0], atol=1e-7)
    np.testing.assert_allclose(hessian[0, 0, ::2, ::2], [[2, 3], [3, 0]], atol=1e-6)


@pytest.mark.parametrize("data", [[0] * 50, [1] * 50, [0] * 49 + [1]])
def test_differences_stay_inside_the_parameter_space(data):
    def chance(design, inputs, rng):
        assert 0 <= inputs.x.params.p <= 1
        return 7 * inputs.x.params.p

    assert derivatives(chance, {"x": quiet_fit(data, "bernoulli")}, stages=1)[0].item() == pytest.approx(7)


def test_an_estimate_on_the_edge_still_gets_a_gradient_from_draws():
    gradient, _, _ = derivatives(lambda d, i, r: i.x.draw(20).sum(), {"x": quiet_fit([0] * 50, "poisson")})
    assert_mean(gradient.ravel(), 20)


def test_categorical_differences_move_along_the_simplex():
    model = quiet_fit([0] * 30 + [1] * 20 + [2] * 10, "categorical")
    gradient, _, _ = derivatives(lambda d, i, r: i.x.params.probabilities @ [1, 4, 9], {"x": model}, stages=1)
    np.testing.assert_allclose(np.diff(gradient.ravel()), [3, 5])
