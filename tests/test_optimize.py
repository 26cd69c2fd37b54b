import numba
import numpy as np
import pytest
from scipy import stats
from support import assert_mean, fitted

import rsiu
from rsiu import examples, optimize
from rsiu.simulation.request import Request
from rsiu.simulation.runner import Runner
from validation import solvers

pytestmark = pytest.mark.filterwarnings("ignore::rsiu.InputWarning")
SOLVERS = ["streaming_sa", "bayesian_sgd", "minibatch_spsa"]


@pytest.mark.parametrize("name", ["newsvendor", "quadratic"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_defaults_work_and_do_not_depend_on_the_units(name, solver):
    small, large = (solvers.shortfall(name, solver, unit, 0) for unit in (2.0**-10, 2.0**10))
    assert small < 0.02
    assert small == pytest.approx(large, abs=1e-4)


def known(simulator, box, goal="min"):
    return rsiu.Problem(simulator, box, {"e": stats.norm()}, goal=goal)


@pytest.mark.parametrize(
    ("simulator", "box", "start", "best", "tolerance"),
    [
        (lambda x, i, r: abs(x[0] - 3 - i.e.draw()), rsiu.Box(-1e4, 1e5), 5e4, [3], 0.2),
        (
            lambda x, i, r: (x[0] - 3) ** 2 + np.random.default_rng([r.integers(1e9), int(x[0] * 1e9)]).normal(),
            rsiu.Box(0, 10),
            9,
            [3],
            0.2,
        ),
        (lambda x, i, r: -x[0] * (x[0] < i.e.draw()), rsiu.Box(0, 3), 0.1, [0.7518], 0.15),
        (
            lambda x, i, r: 1e4 * (x[0] - 1) ** 2 + (x[1] - 50 - i.e.draw()) ** 2 + x[2],
            rsiu.Box([0, 0, 2], [2, 99, 2]),
            [0, 0, 2],
            [1, 50, 2],
            0.2,
        ),
    ],
    ids=["a far too wide box", "noise that is not common", "jumps", "badly scaled, with a fixed axis"],
)
def test_the_default_gains_cope(simulator, box, start, best, tolerance):
    found = optimize.minibatch_spsa(known(simulator, box), 20_000, start=start, rng=0).x
    np.testing.assert_allclose(found, best, atol=tolerance)


def onto_simplex(x):
    ranked = np.sort(x)[::-1]
    return np.maximum(x - np.max((np.cumsum(ranked) - 1) / np.arange(1, len(x) + 1)), 0)


@pytest.mark.parametrize("gradient", ["differences", "forward", "spsa"])
@pytest.mark.parametrize("simplex", [True, False])
def test_a_constrained_optimum_is_found_without_leaving_the_feasible_set(gradient, simplex):
    def reward(x, inputs, rng):
        assert 0 <= x.min() <= x.max() <= 1
        assert not simplex or abs(x.sum() - 1) < 1e-9
        return -np.sum((x - np.array([1.2, 0.8, -0.5]) - 0.1 * inputs.e.draw(3)) ** 2)

    options = {"gradient": gradient, "project": onto_simplex if simplex else None, "draws": 4, "rng": 0}
    found = optimize.minibatch_spsa(known(reward, rsiu.Box(0, [1, 1, 1]), "max"), 4000, start=[0, 0, 1], **options).x
    np.testing.assert_allclose(found, [0.7, 0.3, 0] if simplex else [1, 0.8, 0], atol=0.04)


def slope(x, inputs, rng):
    return 2 * (x - np.array([1.0, -2.0]))


@pytest.mark.parametrize("gradient", [slope, numba.njit(slope), "differences"])
def test_a_given_step_follows_the_textbook_recursion(gradient):
    problem = known(lambda x, i, r: np.sum((x - [1, -2]) ** 2), rsiu.Box(-9, [9, 9]))
    each = {slope: 1, "differences": 4}.get(gradient, 2)
    result = optimize.minibatch_spsa(
        problem, 5 * each, start=[5, 5], draws=1, gradient=gradient, step=0.2, average=False
    )
    shrink = np.cumprod(1 - 0.4 / np.arange(1, 6))
    np.testing.assert_allclose(result.history[["x0", "x1"]], np.outer(shrink, [4, 7]) + np.array([1, -2]))
    assert result.replications == 5 * each


@pytest.mark.parametrize(
    ("schedule", "steps"),
    [
        ("sqrt", [3, 3, 3, 4, 4, 5, 6, 6]),
        ("restart", [10, 22, 37, 56]),
        ("sqrt-restart", [4, 8, 12, 17]),
        ("warm", [10, 13, 17, 22]),
    ],
)
def test_the_papers_step_counts(schedule, steps):
    problem = examples.service_rate(rng=0)
    stream = problem.stream(lambda k: k * (k > 1), rng=0)
    result = optimize.streaming_sa(problem, stream, start=1, schedule=schedule, replications=1, max_stages=len(steps))
    assert result.history["steps"].tolist() == steps
    assert "max_stages" in result.warnings[-1]


def test_song_and_shanbhags_table():
    steps, theirs, ours, *_ = np.mean([solvers.song_shanbhag(seed) for seed in range(3)], axis=0)
    assert steps.tolist() == solvers.STEPS
    assert max(theirs[-1], ours[-1]) < solvers.THEIR_ERROR[-1]


def test_the_queue_simulator_has_the_exact_mean():
    problem, points = examples.service_rate(), np.array([[0.6], [0.84]])
    request = Request(
        problem._truth, 0, np.tile([0, 1], (20_000, 1)), np.arange(20_000), np.full(20_000, -1), points=points
    )
    assert_mean(-Runner(problem, 0, continuous=True).run([request])[0].outputs, [problem.true_mean(x) for x in points])


def test_algorithm_one_converges():
    error, mass = np.mean([solvers.liu_lin_zhou(False, 5, 1, [300], seed)[0] for seed in range(4)], axis=0)
    assert (error < 0.15, mass > 0.99) == (True, True)


@pytest.mark.parametrize("gradient", ["differences", solvers.quadratic_gradient])
def test_decision_dependent_data_need_the_likelihood_ratio_term(gradient):
    world = np.random.default_rng(0)
    options = {"dependence": {"xi": solvers.shifted}, "gradient": gradient, "max_stages": 80, "rng": 0}
    result = optimize.bayesian_sgd(
        examples.quadratic(), lambda x: {"xi": world.normal(9 + x[0], 4, 10)}, start=20, **options
    )
    # Without the term it would settle at 2.2.
    assert result.x[0] == pytest.approx(11 / 6, abs=0.12)
    assert result.inputs["xi"].weights[8] > 0.99


@pytest.mark.parametrize(
    ("risk", "goal"), [*((risk, "min") for risk in solvers.RISK_OPTIMA), ("worst-case", "max"), ("dro", "max")]
)
def test_the_risk_measures_optima(risk, goal):
    assert solvers.least_risky(risk, 60 if "var" in risk[:4] else 25, 0, goal) == pytest.approx(
        solvers.RISK_OPTIMA[risk], abs=0.025
    )


@pytest.mark.parametrize(
    ("stepper", "solver"),
    [(optimize.StreamingSA, optimize.streaming_sa), (optimize.BayesianSGD, optimize.bayesian_sgd)],
)
def test_stepping_equals_the_loop_and_survives_a_failure(stepper, solver):
    faults = []
    problem = rsiu.Problem(
        lambda x, i, r: faults.pop() if faults else (x[0] - i.x.draw()) ** 2,
        rsiu.Box(0, 9),
        {"x": rsiu.posterior([1.0, 2, 6], "exponential")},
        goal="min",
    )
    batches, stepping = (
        [{"x": row} for row in np.random.default_rng(0).exponential(3, (6, 40))],
        stepper(problem, start=9, rng=1),
    )
    for batch in batches:
        faults.append(np.nan)
        with pytest.raises(rsiu.SimulatorError, match="design array"):
            stepping.update(batch)
        stepped = stepping.update(batch)
    whole = solver(problem, batches, start=9, rng=1, workers=2)
    assert stepped.history.equals(whole.history)
    assert "Decision" in str(whole)


def test_a_flat_output_draws_a_warning():
    assert (
        "Every gradient was 0"
        in optimize.minibatch_spsa(known(lambda x, i, r: 1.0, rsiu.Box(0, 1)), 100, start=0).warnings[0]
    )


BOXED = rsiu.Problem(print, rsiu.Box(0, [1, 1]), {"x": fitted("normal")}, goal="min")


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: rsiu.Box(1, 0), ValueError, "lower <= upper"),
        (lambda: rsiu.Box(0, np.inf), ValueError, "finite"),
        (lambda: rsiu.Box([0, 0], [1, 1, 1]), ValueError, "one length"),
        (lambda: rsiu.compare(BOXED, 10), TypeError, "rsiu.optimize"),
        (lambda: optimize.streaming_sa(examples.newsvendor(), [], start=1), TypeError, "rsiu.Box"),
        (lambda: optimize.streaming_sa(BOXED, [], start=[2, 0]), ValueError, "feasible"),
        (lambda: optimize.streaming_sa(BOXED, [], start=[0, 0, 0]), ValueError, "2 axes"),
        (lambda: optimize.streaming_sa(BOXED, [], start=0, project=lambda x: x + 5), ValueError, "inside the Box"),
        (lambda: optimize.streaming_sa(BOXED, [], start=0, setp=1), TypeError, "setp"),
        (lambda: optimize.bayesian_sgd(BOXED, [], start=0), TypeError, "rsiu.posterior"),
        (lambda: optimize.bayesian_sgd(BOXED, [], start=0, dependence={"x": print}), TypeError, "finite set"),
        (lambda: optimize.minibatch_spsa(BOXED, 19, start=0), ValueError, "at least 20"),
    ],
)
def test_faults_are_explained(call, error, message):
    with pytest.raises(error, match=message):
        call()
