"""Empirical likelihood, and the reuse of runs over a stream."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, stats
from support import TRUTHS, assert_level, assert_mean, fitted, quiet_fit

import rsiu
from rsiu.inference.resampling.empirical_likelihood import Support, extreme_weights, influence_sums
from rsiu.inference.reuse import inner
from rsiu.inference.reuse.likelihood import Parameters, sample_of
from rsiu.inference.reuse.outer import WeightedDraws, noisy_quantile
from rsiu.inputs.families.continuous import Exponential
from rsiu.plots.kinds import kinds_of
from rsiu.procedures.analysis import streaming_quantification
from rsiu.simulation.request import Block

DATA = np.random.default_rng(0).exponential(2, 60)


def scaled(design, inputs, rng):
    return design * inputs.x.draw()


def problem_of(model, simulator=scaled, designs=(1,), goal="max", **options):
    return rsiu.Problem(simulator, designs, {"x": model}, goal=goal, **options)


def by_weights(problem, replications=200, **options):
    return rsiu.quantify(problem, replications, method="empirical-likelihood", **{"rng": 0} | options)


def streamed(simulator=scaled, replications=40, rng=0, model=None, **options):
    problem = problem_of(model or rsiu.posterior(DATA, "exponential"), simulator, **options)
    return rsiu.StreamingQuantification(problem, replications, draws=200, rng=rng)


def best_weights(influences, counts, limit):
    g, m = np.concatenate(influences), np.concatenate(counts)
    shares, owner = np.concatenate([c / c.sum() for c in counts]), np.repeat(range(len(counts)), list(map(len, counts)))

    def weights(logits):
        w = shares * np.exp(logits)
        return w / np.bincount(owner, w)[owner]

    allowed = {"type": "ineq", "fun": lambda logits: limit + 2 * m @ np.log(weights(logits) / shares)}
    options = {"bounds": [(-3, 3)] * len(g), "constraints": allowed, "tol": 1e-11, "method": "SLSQP"}
    found = optimize.minimize(lambda logits: -g @ weights(logits), 0.1 * g, **options)
    assert found.success
    return weights(found.x)


def test_the_weights_are_those_of_a_general_optimiser_in_any_units():
    rng = np.random.default_rng(1)
    influences, counts = [rng.exponential(size=6), rng.normal(size=4), np.zeros(2)], [np.ones(6), np.arange(1.0, 5)]
    counts.append(np.array([3.0, 1]))
    for unit in (1e-12, 1, 1e12):
        found = extreme_weights([unit * g for g in influences], counts, 3.84)
        np.testing.assert_allclose(np.concatenate(found), best_weights(influences, counts, 3.84), atol=1e-5)


def test_influences_match_a_naive_loop():
    rng = np.random.default_rng(2)
    values, shares = np.array([1.0, 2, 7]), np.array([0.5, 0.3, 0.2])
    drawn, y = [rng.choice(values, size) for size in (3, 0, 5, 1)], rng.normal(size=(4, 2))
    each = [
        np.outer([np.sum(row == v) / p - len(row) for v, p in zip(values, shares, strict=True)], out) * 4 / 3
        for row, out in zip(drawn, y - y.mean(axis=0), strict=True)
    ]
    total, squares = influence_sums(Support(values, shares, 10, None), drawn, y)
    np.testing.assert_allclose(total, sum(each))
    np.testing.assert_allclose(squares, sum(shares @ one**2 for one in each))


@pytest.mark.parametrize(("goal", "common"), [("min", True), ("max", False)])
def test_a_mean_gets_owens_interval(goal, common):
    x = DATA[:15]
    owen = np.array([best_weights([sign * x], [np.ones(15)], stats.chi2.ppf(0.95, 1)) @ x for sign in (-1, 1)])
    problem = problem_of(
        quiet_fit(x), lambda d, i, r: d * i.x.draw(20).mean(), [1, -2, 0], goal, common_random_numbers=common
    )
    result = by_weights(problem, 8000)
    np.testing.assert_allclose(result.table[["lower", "upper"]], [owen, -2 * owen[::-1], [0, 0]], rtol=0.03)
    np.testing.assert_allclose(result.variance["x"], np.array([1, 4, 0]) * x.var() / 15, rtol=0.1)
    assert result.replications == 3 * 8000 + 4 * 1000
    assert "covers less often" in result.warnings[-1]


@pytest.mark.parametrize(
    ("data", "value"),
    [
        (np.random.default_rng(0).random(400) < 0.4, float),
        (np.random.default_rng(0).choice(["a", "b", "c"], 400), lambda x: float(x == "b")),
        (np.random.default_rng(0).poisson(3, 400), float),
        (np.random.default_rng(0).poisson(3, (400, 2)), lambda x: float(x[0] - x[1])),
    ],
)
def test_every_kind_of_resampled_data_is_served(data, value):
    y, simulator = np.array([value(x) for x in data]), lambda d, i, r: value(i.x.draw())
    result = by_weights(problem_of(quiet_fit(data), simulator), 4000)
    assert result.variance.loc[1, "x"] == pytest.approx(y.var() / 400, rel=0.25)
    assert (
        result.table.loc[1, "lower"] < y.mean() - y.std() / 20 < y.mean() + y.std() / 20 < result.table.loc[1, "upper"]
    )
    assert not result.warnings


def test_noisy_influences_do_not_cost_coverage():
    found = []
    for seed in range(60):
        model = quiet_fit(np.random.default_rng(seed).normal(size=100), "empirical", dependent=False)
        found.append(by_weights(problem_of(model, lambda d, i, r: i.x.draw(500).mean()), 30, rng=seed).table.iloc[0])
    assert_level(sum(row["lower"] < 0 < row["upper"] for row in found), 60)


def test_known_inputs_and_named_outputs_under_empirical_likelihood():
    known = by_weights(problem_of(stats.expon(), lambda d, i, r: i.x.params.mean * i.x.draw()), 2000)
    mean, lower, upper, se = known.table.iloc[0]
    assert 1.96 * se < mean - lower < upper - mean < 2.3 * se
    assert known.replications == 2000
    problem = problem_of(quiet_fit(DATA), lambda d, i, r: {"a": (x := i.x.draw()), "b": -x}, goal="min", output="a")
    outputs = by_weights(problem).outputs.iloc[0]
    assert outputs["a", "lower"] < outputs["a", "mean"] == pytest.approx(-outputs["b", "mean"])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: problem_of(fitted("gamma")), "assumes the gamma family"),
        (lambda: problem_of(quiet_fit(DATA, dependent=True)), "dependent"),
        (lambda: problem_of(quiet_fit(DATA, period=2)), "seasonal"),
        (lambda: problem_of(quiet_fit(DATA, censored=DATA > 5)), "censored"),
        (lambda: problem_of(rsiu.posterior(DATA, "exponential")), "posterior"),
        (lambda: problem_of(rsiu.fit_arrivals(np.cumsum(DATA), period=10)), "arrival"),
        (lambda: problem_of(quiet_fit(DATA), lambda d, i, r: i.x.params[0]), "reads the params"),
    ],
)
def test_what_empirical_likelihood_cannot_serve_names_the_method_that_can(make, cause):
    with pytest.raises(ValueError, match=f"{cause}.*method='delta'"):
        by_weights(make())


@pytest.mark.parametrize("family", [*TRUTHS, "categorical", "multivariate_normal"])
def test_every_family_has_the_right_likelihood_ratios_and_streams(family):
    rng = np.random.default_rng(3)
    if family in TRUTHS:
        data = TRUTHS[family][0].rvs(90, random_state=rng)
    else:
        data = rng.choice(["a", "b", "c"], 90) if family == "categorical" else rng.normal(size=(90, 2))
    model = rsiu.posterior(data[:80], family)
    members, parts = model._draws(3, rng), [data[:1], data[:0], data[1:30]]
    logs = Parameters({"x": members}, 3).log_likelihoods([sample_of({"x": x}, {"x": members[0]}) for x in parts])
    naive = np.array([[member.log_density(x).sum() for member in members] for x in parts])
    np.testing.assert_allclose(logs - logs[:, :1], naive - naive[:, :1], atol=1e-6)
    stream = streamed(
        lambda d, i, r: float(np.ravel(i.x.draw() > data[0] if family != "categorical" else 1)[0]), model=model
    )
    stream.update({})
    assert np.isfinite(stream.update({"x": data[80:]}).table).all(axis=None)


def test_the_mixture_estimate_matches_a_naive_loop_after_old_runs_leave(monkeypatch):
    monkeypatch.setattr(inner, "_MOST_CELLS", 20)
    rng, pool, runs = np.random.default_rng(4), inner.RunPool.empty(), []
    for means in rng.uniform(1, 2, (3, 2)):
        new = [(mean, rng.exponential(mean, rng.integers(4))) for mean in np.repeat(means, [3, 2])]
        samples = [sample_of({"x": x}, {"x": Exponential}) for _, x in new]
        block = Block(np.array([[x.sum()] for _, x in new]), np.zeros((5, 1), int), {}, frozenset())
        sources = Parameters({"x": [Exponential([mean]) for mean in means]}, 2)
        pool, runs = pool.added(inner.Cohort(sources, np.array([3, 2]), samples, block), 12), (runs + new)[-10:]
    targets, y = [0.9, 1.5, 2.2], np.array([x.sum() for _, x in runs])
    surface = pool.surface(Parameters({"x": [Exponential([mean]) for mean in targets]}, 3), pool.block.outputs)
    for row, target in enumerate(targets):
        density = [[stats.expon.pdf(x, scale=m).prod() for m in [target, *(m for m, _ in runs)]] for _, x in runs]
        w = np.array([own / np.mean(others) for own, *others in density])
        assert surface.means[row, 0] == pytest.approx(w @ y / w.sum())
        assert surface.effective_runs[row] == pytest.approx(w.sum() ** 2 / (w @ w))
        rest = np.arange(10) % inner.FOLDS != 1
        assert surface.jackknifed[1, row, 0] == pytest.approx(w[rest] @ y[rest] / w[rest].sum())


def test_reweighted_draws_stand_for_the_later_posterior():
    model, batch = rsiu.posterior(DATA, "exponential"), np.full(5, 4.0)
    draws = WeightedDraws.fresh(Parameters({"x": model._draws(20_000, np.random.default_rng(5))}, 20_000))
    draws = draws.reweighted(sample_of({"x": batch}, {"x": Exponential}))
    thetas, exact = draws.parameters.thetas("x"), stats.invgamma(65, scale=DATA.sum() + 20)
    assert noisy_quantile(0.1, draws.weights, thetas, 0 * thetas)[0] == pytest.approx(exact.ppf(0.1), rel=0.005)
    assert noisy_quantile(0.1, draws.weights, 0 * thetas, 2 + 0 * thetas)[0] == pytest.approx(2 * stats.norm.ppf(0.1))


@pytest.mark.parametrize("goal", ["min", "max"])
def test_a_stream_finds_the_exact_credible_interval_of_every_output(goal):
    def simulator(design, inputs, rng):
        x = inputs.x.draw(30).mean()
        return {"y": design * x, "twice": 2 * x, "seldom": x if rng.random() < 0.5 else np.nan}

    problem = problem_of(rsiu.posterior(DATA[:40], "exponential"), simulator, [1, -1], goal, output="y")
    stream = rsiu.StreamingQuantification(problem, 300, draws=4000, rng=0)
    result = [stream.update({"x": batch}) for batch in np.split(DATA[40:], 2)][-1]
    exact = stats.invgamma(60, scale=DATA.sum())
    mean, lower, upper = exact.mean(), *exact.interval(0.95)
    np.testing.assert_allclose(result.table.iloc[:, :3], [[mean, lower, upper], [-mean, -upper, -lower]], rtol=0.04)
    np.testing.assert_allclose(result.outputs["twice"].iloc[0], [2 * mean, 2 * lower, 2 * upper, 0], rtol=0.04)
    np.testing.assert_allclose(result.outputs["seldom"].iloc[0, :3], [mean, np.nan, np.nan], rtol=0.04)
    assert (result.replications, result.stages, result.observations) == (1200, 2, {"x": 60})
    assert isinstance(result, rsiu.QuantifyResult) and "effective sample sizes" in str(result)
    assert list(kinds_of(result)) == ["variance", "intervals"]
    assert pickle.loads(pickle.dumps(result)).table.equals(result.table)


def test_intervals_cover_when_the_noise_in_reused_runs_outweighs_the_inputs():
    covered = 0
    for seed in range(80):
        model = rsiu.posterior(np.random.default_rng(seed).exponential(1, 1000), "exponential")
        table = streamed(rng=seed, model=model).update({}).table
        covered += table.loc[1, "lower"] < 1 < table.loc[1, "upper"]
    assert_level(covered, 80)


def test_each_input_gets_its_closed_form_variance():
    inputs = {"x": rsiu.posterior(DATA, "exponential"), "z": rsiu.posterior(DATA, "normal")}
    problem = rsiu.Problem(lambda d, i, r: 2 * i.x.draw(9).mean() - i.z.draw(9).mean(), [0], inputs, goal="min")
    found = [rsiu.StreamingQuantification(problem, 150, draws=300, rng=s).update({}).variance.iloc[0] for s in range(8)]
    assert_mean(np.array(found)[:, :2], [4 * inputs["x"].covariance[0, 0], inputs["z"].covariance[0, 0]])


def test_a_jump_in_the_data_brings_new_draws_and_more_runs():
    stream = streamed(lambda d, i, r: i.x.draw(30).mean(), 5)
    first, calm = stream.update({}), stream.update({"x": [2.0]})
    assert first.replications > 30 and calm.replications == first.replications + 5
    assert 160 < calm.effective_draws < 200
    jumped = stream.update({"x": np.full(60, 20.0)})
    assert jumped.replications > calm.replications + 30 and jumped.effective_runs >= 30
    assert jumped.effective_draws == pytest.approx(200)
    assert jumped.table.loc[1, "lower"] < (DATA.sum() + 1202) / 120 < jumped.table.loc[1, "upper"]


def test_a_new_category_starts_the_runs_again():
    stream = streamed(
        lambda d, i, r: float(i.x.draw() == "c"), 200, model=rsiu.posterior(["a", "b"] * 20, "categorical")
    )
    assert stream.update({}).table.loc[1, "upper"] == 0
    result = stream.update({"x": ["c"] * 40})
    assert result.effective_runs <= 200 and result.table.loc[1, "mean"] == pytest.approx(0.5, abs=0.12)


def test_runs_that_cannot_be_reused_cost_a_bounded_amount_and_warn():
    result = streamed(lambda d, i, r: i.x.draw(8000).mean(), 2).update({})
    assert result.replications == 202 and "may not hold" in result.warnings[-1] and "quantify" in result.warnings[-1]


def test_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(streaming_quantification, "_LEAST_KEPT", 100)
    stream, sizes = streamed(replications=4), []
    for _ in range(60):
        stream.update({"x": [1.0, 3.0]})
        sizes.append(len(pickle.dumps(stream._state)))
    assert sizes[-1] < 1.02 * sizes[30]


def test_a_failed_update_changes_nothing_and_threads_change_nothing():
    fuse = [np.inf]

    def fragile(design, inputs, rng):
        fuse[0] -= 1
        return inputs.x.draw() if fuse[0] > 0 else 1 / 0

    stream = streamed(fragile)
    stream.update({})
    with pytest.raises(ValueError, match="Input 'x'"):
        stream.update({"x": [-1.0]})
    fuse[0] = 20
    with pytest.raises(rsiu.SimulatorError):
        stream.update({"x": [1.0]})
    fuse[0] = np.inf
    with ThreadPoolExecutor(2) as executor:
        problem = problem_of(rsiu.posterior(DATA, "exponential"))
        other = rsiu.StreamingQuantification(problem, 40, draws=200, rng=0, executor=executor)
        other.update({})
        assert str(stream.update({"x": [1.0]})) == str(other.update({"x": [1.0]}))


def test_a_stream_takes_known_inputs_and_constant_outputs():
    result = streamed(lambda d, i, r: d + 0 * i.x.draw(), designs=[0.1, -3]).update({})
    np.testing.assert_array_equal(result.table, [[0.1, 0.1, 0.1, 0], [-3, -3, -3, 0]])
    _, lower, upper, se = streamed(replications=1000, model=stats.norm()).update({}).table.iloc[0]
    assert se == pytest.approx(1000**-0.5, rel=0.1) and 2 * 1.96 * se < upper - lower < 2 * 2.1 * se


def test_events_that_the_runs_hardly_met_bring_a_warning():
    events = np.arange(5000) < 25
    by_stream = streamed(model=rsiu.posterior(np.random.default_rng(0).permutation(events), "bernoulli")).update({})
    for result in (by_stream, by_weights(problem_of(quiet_fit(events, dependent=False)), 40)):
        assert any("may miss rare events" in warning for warning in result.warnings)


def test_a_category_that_was_impossible_at_every_draw_can_arrive():
    model = rsiu.posterior([0, 1] * 20, "categorical", prior={"concentration": {0: 1, 1: 1, 5: 1e-9}})
    stream = streamed(replications=200, model=model)
    stream.update({})
    assert stream.update({"x": [5] * 42}).table.loc[1, "mean"] == pytest.approx(2.75, abs=0.5)


def test_what_a_stream_cannot_serve_names_quantify():
    with pytest.raises(ValueError, match=r"reads the params of input 'x'.*rsiu\.quantify"):
        streamed(lambda d, i, r: i.x.params.mean).update({})
    for model in (quiet_fit(DATA), rsiu.posterior(DATA, "empirical")):
        with pytest.raises(TypeError, match=r"rsiu\.posterior.*rsiu\.quantify"):
            streamed(model=model)
    with pytest.raises(ValueError, match="draws=4000"):
        rsiu.StreamingQuantification(problem_of(stats.norm()), 10, alpha=0.001)
