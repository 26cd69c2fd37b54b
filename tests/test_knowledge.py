import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies
from matplotlib import pyplot
from scipy import optimize, special, stats

import rsiu
from rsiu.inference.gaussian_process import Hyperparameters, Matern, Process, differences, profile_likelihood
from rsiu.kernels.envelope import expected_gains
from rsiu.optimize._knowledge.beliefs import Cloud
from rsiu.optimize._knowledge.outliers import Outliers
from rsiu.optimize._knowledge.procedure import knowledge_gradient
from rsiu.optimize._knowledge.surface import Surface
from validation.knowledge import AWKWARD, LENGTH, Gaussian, awkward, bumps, newsvendor

KERNELS = pytest.mark.parametrize("kernel", [Gaussian(), Matern()], ids=["gaussian", "matern"])


def naive_kernel(kernel, first, second, lengths):
    """Matérn's by its definition, with a Bessel function."""
    apart = np.abs(first[:, None] - second) / lengths
    if isinstance(kernel, Gaussian):
        return np.exp(-(apart**2) / 2).prod(axis=-1)
    r = np.maximum(5**0.5 * apart, 1e-12)
    return (2**-1.5 / special.gamma(2.5) * r**2.5 * special.kv(2.5, r)).prod(axis=-1)


def normal_means(means, weights=None):
    return rsiu.scenarios("normal", [{"mean": mean, "sd": 1} for mean in means], weights=weights)


def test_the_expected_maximum_agrees_with_monte_carlo():
    rng = np.random.default_rng(0)
    levels, slopes = rng.normal(size=30).round(1), rng.normal(size=(6, 30)).round(1)  # with ties
    slopes[0], slopes[1] = 0.7, slopes[1] * 10
    z = special.ndtri((np.arange(20_000) + rng.random(20_000)) / 20_000)[:, None]
    simulated = [np.mean((levels + (row - row[levels.argmax()]) * z).max(axis=1)) - levels.max() for row in slopes]
    assert expected_gains(levels, slopes) == pytest.approx(simulated, rel=2e-3, abs=1e-4)
    assert expected_gains(np.zeros(2), np.array([[0.0, 1.0]]))[0] == pytest.approx(stats.norm.pdf(0))


@KERNELS
def test_the_averaged_surface_agrees_with_naive_regression_on_every_combination(kernel):
    rng = np.random.default_rng(1)
    clouds = [Cloud.of(normal_means([1, 2, 4], [1, 2, 3]), rng), Cloud.of(normal_means([0, 9]), rng)]
    hyper = Hyperparameters(kernel, np.array([0.3, 0.5, 0.4, 0.8]), 0.05, 3.0, 2.0)
    points, outputs, designs, run = rng.random((12, 4)), rng.normal(3, 2, 12), rng.random((5, 2)), rng.random((1, 4))
    process = Process.given(hyper, points[:4], outputs[:4])
    for point, output in zip(points[4:], outputs[4:], strict=True):
        process = process.added(point, output)
    surface, k = Surface(process, clouds), lambda a, b: 4 * naive_kernel(kernel, a, b, hyper.lengths)

    def averaged(points, outputs, weights=clouds[0].weights):
        everywhere = np.array([np.hstack(z) for z in itertools.product(designs, *(cloud.points for cloud in clouds))])
        means = 3 + k(everywhere, points) @ np.linalg.solve(k(points, points) + 0.2 * np.eye(len(points)), outputs - 3)
        return means.reshape(5, 3, 2).mean(axis=2) @ weights

    now, gain = averaged(points, outputs), np.linalg.solve(k(points, points) + 0.2 * np.eye(12), k(points, run))[:, 0]
    assert surface.means(designs) == pytest.approx(now)
    one_sd_high = 3 + gain @ (outputs - 3) + np.sqrt(4.2 - k(run, points) @ gain)
    after = averaged(np.vstack([points, run]), np.append(outputs, one_sd_high))
    assert surface.slopes(designs, run)[0] == pytest.approx(after - now)
    assert Surface(process.added(run[0]), clouds).means(designs) == pytest.approx(now)
    told = [averaged(points, outputs, weights) for weights in np.eye(3)]
    assert surface.value_of_data(designs, 0, np.eye(3)[None]) == pytest.approx(np.mean([g.max() - g[0] for g in told]))
    slope = optimize.approx_fprime(designs[0], lambda x: -surface.means(x[None])[0] / 2)
    assert surface.shortfall(designs[0])[1] == pytest.approx(slope, abs=1e-5)


@KERNELS
def test_the_likelihood_agrees_with_scipy(kernel):
    rng = np.random.default_rng(2)
    points, outputs, logs = rng.random((15, 2)), rng.normal(size=15), np.log([0.3, 0.6, 0.1])

    def density(logs, mean, variance):
        between = naive_kernel(kernel, points, points, np.exp(logs[:2])) + np.exp(logs[2]) * np.eye(15)
        return stats.multivariate_normal(np.full(15, mean), variance * between).logpdf(outputs)

    value, gradient, *best = profile_likelihood(kernel, logs, differences(points, points), outputs)
    assert value == pytest.approx(density(logs, *best))
    slopes = optimize.approx_fprime(np.append(logs, best), lambda v: density(v[:3], *v[3:]), 1e-6)
    assert slopes == pytest.approx([*gradient, 0, 0], abs=1e-4)


@pytest.mark.parametrize("axes", [66, 500])
def test_the_kernel_is_right_on_many_axes(axes):
    points, lengths = np.random.default_rng(0).random((8, axes)), np.full(axes, 0.25)
    found = Hyperparameters(Matern(), lengths, 0.1, 0.0, 1.0).correlation(points, points)
    assert found == pytest.approx(naive_kernel(Matern(), points, points, lengths), abs=1e-9)


def test_hundreds_of_parameters_need_only_a_few_runs():
    returns = rsiu.posterior(np.random.default_rng(0).normal(1, 1, (200, 20)), "multivariate_normal")
    problem = rsiu.Problem(bowl, np.linspace(0, 2, 11), {"a": returns}, goal="min")
    assert knowledge_gradient(problem, 24, rng=0).x == 1


@settings(max_examples=25, derandomize=True, deadline=None)
@given(strategies.integers(3, 300), strategies.integers(5, 25), strategies.integers(0, 99))
def test_a_penalty_of_any_size_is_charged_in_full_and_only_where_it_falls(power, edge, seed):
    designs, penalised = np.linspace(0, 1, 30)[:, None], np.arange(30) >= edge
    outputs = np.where(penalised, -(10.0**power), np.random.default_rng(seed).permutation(30) / 30)
    found = Outliers.among(designs, outputs, np.ones(30, bool))
    assert found.apart.tolist() == penalised.tolist()
    assert found.tree.at(designs)[1] == pytest.approx(outputs * penalised)


@pytest.mark.parametrize(
    "name", ["Two peaks, of width 0.3", "A reward of 10⁶ below 4", "The best is at a cliff's edge"]
)
def test_awkward_responses(name):
    assert awkward(AWKWARD[name], 0) < AWKWARD[name].close


def test_a_penalty_that_comes_by_chance_counts_in_the_mean():
    def cost(x, inputs, rng):  # its median is least at 3, and its mean at 5
        return (x - 3) ** 2 + 1e4 * (x < 5) * (rng.random() < 0.4)

    result = knowledge_gradient(rsiu.Problem(cost, range(11), {}, goal="min"), 40, rng=0)
    assert result.x >= 5
    assert result.predict([3])[0] > 1000


@pytest.mark.parametrize("learn", [rsiu.posterior, rsiu.fit])
def test_imagined_data_move_the_posterior_mean_as_conjugacy_says(learn):
    rng, sizes = np.random.default_rng(3), np.array([2, 16, 100])  # the last is stood in for by its estimate
    model = learn(rng.poisson(8, 30), "poisson")
    moved = []
    for _ in range(10):
        cloud = Cloud.of(model, rng)
        moved.append(np.var(cloud.futures(sizes, rng) @ [member.params.mean for member in cloud.members], axis=1))
    assert np.mean(moved, axis=0) == pytest.approx(model.covariance[0, 0] * sizes / (30 + sizes), rel=0.15)


def test_the_studys_functions_have_the_papers_covariance():
    x = np.linspace(0, 100, 41)
    assert bumps(x) @ bumps(x).T == pytest.approx(np.exp(-((x[:, None] - x) ** 2) / (2 * LENGTH**2)), abs=1e-6)


def skewed(sign, unit, x, inputs, rng):
    return sign * (unit * rng.normal(0, 0.1) + (x[0] - inputs.a.params.mean**2 / unit) ** 2 / unit)


@pytest.mark.parametrize(("goal", "unit"), [("min", 1), ("max", 1), ("min", 1000), ("max", 0.001)])
def test_it_optimises_the_posterior_average_and_not_the_output_at_the_mean(goal, unit):
    sign, a = 1 if goal == "min" else -1, normal_means(unit * np.array([-2, 0, 2]), [1, 1, 2])
    problem = rsiu.Problem(partial(skewed, sign, unit), rsiu.Box(-2 * unit, 8 * unit), {"a": a}, goal=goal)
    result = knowledge_gradient(problem, 35, rng=0)
    assert result.x / unit == pytest.approx([3], abs=0.15)  # E a² = 3, and Var a² = 3
    assert sign * result.mean / unit == pytest.approx(3, abs=0.2)
    assert sign * result.predict([unit, 5 * unit]) / unit == pytest.approx([7, 7], abs=0.5)
    assert result.replications == len(result.runs) == 35
    assert (
        sign * result.runs["output"] / unit - (result.runs.eval("x0 - `a.mean`**2 / @unit") / unit) ** 2
    ).std() < 0.2


def bowl(x, inputs, rng):
    return np.sum((np.asarray(x) - inputs.a.draw(50).mean()) ** 2)


GRID = list(itertools.product(range(0, 12, 2), repeat=2))


@pytest.mark.parametrize(
    ("designs", "best"),
    [
        (range(-200, 300, 4), 4),
        (GRID, (4, 4)),
        (np.array(GRID), [4, 4]),
        ({f"plan {x}": (x, 4) for x in range(0, 12, 2)}, (4, 4)),
        (rsiu.Box([0, 7, 0], [10, 7, 3]), [4, 7, 3]),
    ],
)
def test_every_form_of_designs_with_a_known_input(designs, best):
    result = knowledge_gradient(rsiu.Problem(bowl, designs, {"a": stats.norm(4, 0.3)}, goal="min"), 25, rng=0)
    assert result.x == pytest.approx(best, abs=0.2)
    assert ("plan 4" in str(result)) == isinstance(designs, dict)
    assert pickle.loads(pickle.dumps(result)).predict(result.x) == pytest.approx([result.mean])


def test_it_buys_from_the_source_that_matters():
    loss, demand, weather = np.mean([newsvendor(70, ["demand", "weather"], seed) for seed in range(3)], axis=0)
    assert loss < 0.4
    assert demand > 20
    assert weather < demand / 4


def shop(designs=None, simulator=bowl):
    a = rsiu.posterior([3.1, 5.2, 4.4, 2.9, 4.8], "normal")
    return rsiu.Problem(simulator, designs or rsiu.Box(0, 10), {"a": a}, goal="min")


def source(seed=0):
    return partial(np.random.default_rng(seed).normal, 4, 1)


def test_the_budget_pays_for_both_and_prices_matter():
    cheap, dear = (knowledge_gradient(shop(), 25, collect={"a": source()}, costs={"a": c}, rng=0) for c in (0.03, 30))
    assert 24.9 < cheap.replications + cheap.spent.loc["a", "cost"] == cheap.history["cost"].iloc[-1] <= 25 + 1e-9
    assert cheap.observations["a"] == cheap.inputs["a"].n == 5 + sum(map(len, cheap.collected["a"])) > 100
    assert (dear.replications, dear.observations) == (25, {"a": 5})
    assert max(map(len, str(cheap).splitlines())) <= 100


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        ("empirical", lambda rng, size: rng.gamma(4, 1, size)),
        ("gamma", lambda rng, size: rng.gamma(4, 1, size)),
        ("categorical", lambda rng, size: rng.choice([2, 6] if size == 8 else [2, 4, 6], size)),
        ("multivariate_normal", lambda rng, size: rng.normal(4, 2, (size, 2))),
    ],
)
def test_other_kinds_of_posterior_can_be_bought(family, truth):
    fetch = partial(truth, np.random.default_rng(0))
    problem = shop().with_inputs(a=rsiu.posterior(fetch(8), family))
    result = knowledge_gradient(problem, 24, collect={"a": fetch}, costs={"a": 0.2}, initial=20, rng=0)
    assert result.observations["a"] > 8
    assert not any("failed" in note for note in result.warnings)
    assert result.x == pytest.approx([4], abs=1)


def test_drift_in_bought_data_is_reported():
    world = np.random.default_rng(0)
    problem = shop().with_inputs(a=rsiu.fit(world.normal(4, 1, 100), "normal"))
    with pytest.warns(rsiu.InputWarning, match="The data drift"):
        result = knowledge_gradient(
            problem, 14, collect={"a": lambda n: world.normal(6, 1, 100)}, costs={"a": 0.01}, rng=0
        )
    assert any("The data drift" in note for note in result.warnings)


def test_a_source_that_fails_leaves_the_budget_to_the_runs():
    with pytest.warns(rsiu.InputWarning, match="Collecting 'a' failed"):
        result = knowledge_gradient(shop(), 20, collect={"a": lambda size: 1 / 0}, costs={"a": 0.1}, rng=0)
    assert result.replications == 20


def test_resuming_gives_the_same_answer_and_pays_for_nothing_twice(tmp_path):
    calls, asked, fetch = [], [], source()

    def interrupted(size):
        asked.append(size)
        if len(asked) == 4:
            raise KeyboardInterrupt
        return fetch(size)

    def counted(x, inputs, rng):
        calls.append(1)
        return bowl(x, inputs, rng)

    whole = knowledge_gradient(shop(), 30, collect={"a": source()}, rng=0)
    again = partial(knowledge_gradient, shop(None, counted), 30, collect={"a": interrupted}, checkpoint=tmp_path / "c")
    with pytest.raises(KeyboardInterrupt) as stopped:
        again(rng=0)
    assert len(stopped.value.collected["a"]) == 3
    pd.testing.assert_frame_equal(again().history, whole.history)
    assert len(asked) == len(whole.collected["a"]) + 1
    assert len(calls) == whole.replications + 1  # one is made again, to check the simulator


def test_a_batch_spreads_out_and_does_not_depend_on_who_runs_it(capsys):
    serial = knowledge_gradient(shop(), 21, batch=4, rng=0)
    with ThreadPoolExecutor(2) as executor:
        parallel = knowledge_gradient(shop(), 21, batch=4, rng=0, executor=executor, progress=True)
    pd.testing.assert_frame_equal(serial.runs, parallel.runs)
    assert serial.history["replications"].tolist() == [10, 14, 18, 21]
    assert not serial.runs[10:14].duplicated(["x0", "a.mean"]).any()
    assert "/21" in capsys.readouterr().err


def test_a_constant_output_is_reported():
    result = knowledge_gradient(rsiu.Problem(lambda x, inputs, rng: 1.0, [1, 2, 3], {}, goal="max"), 6, rng=0)
    assert "Every run gave the same output" in str(result)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (shop(["1", "2"]), {}, "must all be finite numbers"),
        (shop([(1, 2), (3,)]), {}, "of one length"),
        (shop([1, np.inf]), {}, "must all be finite numbers"),
        (shop([3]), {}, "only one design"),
        (shop(), {"costs": {"a": 1}}, "Give collect too"),
        (shop(), {"collect": {"b": source()}}, "name in collect"),
        (shop(), {"initial": 30}, "come out of the budget"),
        (shop(), {"budget": 3}, "at least 4"),
        (shop(), {"budget": 10**5}, "minibatch_spsa"),
    ],
)
def test_mistakes_are_named(problem, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        knowledge_gradient(problem, **{"budget": 20, **options})


def test_the_plots_show_the_model_and_the_spending():
    line = knowledge_gradient(shop(), 16, collect={"a": source()}, costs={"a": 0.5}, rng=0)
    x, y = line.plot().lines[0].get_data()
    assert x[y.argmin()] == pytest.approx(line.x[0], abs=0.05)
    ax = line.plot(kind="budget")
    assert [entry.get_text() for entry in ax.get_legend().get_texts()] == ["runs", "data on a"]
    assert ax.dataLim.y1 == pytest.approx(16)
    plane = knowledge_gradient(shop(GRID), 12, rng=0)
    assert (plane.plot().get_ylabel(), plane.plot(axes=1).get_xlabel()) == ("x[1]", "x[1]")
    with pytest.raises(ValueError, match="axes must be"):
        plane.plot(axes=[0, 2])
    with pytest.raises(ValueError, match="2 numbers a row"):
        plane.predict([1, 2, 3])
    pyplot.close("all")
