import numpy as np
import pytest
from scipy import signal
from support import assert_level, assert_mean, quiet_fit

import rsiu
from rsiu import examples
from validation.dependence import batches, demands

NEAR_TIE = examples.newsvendor(orders=[9.1, 9.3], rng=0)


def autoregression(rho, size, seed):
    return signal.lfilter([1], [1, -rho], np.random.default_rng(seed).standard_normal(size + 200), axis=0)[200:]


def drawn(model, count):
    seen = []
    problem = rsiu.Problem(lambda d, i, r: seen.append(i.x.draw(count)) or 0, [0], {"x": model}, goal="max")
    rsiu.classical.ocba(problem, 3000, rng=1)
    return np.array(seen)


@pytest.mark.parametrize("family", ["auto", "normal", "empirical"])
@pytest.mark.parametrize("rho", [0.4, 0.8])
def test_the_covariance_is_the_long_run_one(family, rho):
    models = [quiet_fit(autoregression(rho, 5000, seed), family) for seed in range(30)]
    assert all(model.dependent for model in models)
    assert np.mean([model.covariance[0, 0] for model in models]) == pytest.approx(1 / (1 - rho) ** 2 / 5000, rel=0.15)


@pytest.mark.parametrize("family", ["auto", "normal"])
@pytest.mark.parametrize(("dependent", "expected"), [(None, 0.7), (True, 0.7), (False, 0)])
def test_successive_draws_keep_the_dependence(family, dependent, expected):
    x = autoregression(0.7, 5000, 1)
    paths = drawn(quiet_fit(x, family, dependent=dependent), 6)
    assert np.corrcoef(paths[:, 4], paths[:, 5])[0, 1] == pytest.approx(expected, abs=0.06)
    assert_mean(paths[:, 0], x.mean())


def test_counts_labels_and_vectors_keep_it_too():
    z = autoregression(0.9, 4000, 2)
    labels = drawn(quiet_fit(np.where(z > 0, "wet", "dry")), 2)
    assert np.mean(labels[:, 0] == labels[:, 1]) == pytest.approx(1 - np.arccos(0.9) / np.pi, abs=0.03)
    counts = drawn(model := quiet_fit(np.random.default_rng(0).poisson(np.exp(z / 4)), "poisson"), 2)
    assert_mean(counts[:, 1] == 0, np.exp(-model.params.mean))
    assert np.corrcoef(counts.T)[0, 1] > 0.15
    pairs = drawn(quiet_fit(np.column_stack([z[1:], z[:-1]]), "multivariate_normal"), 2)
    assert (pairs[:, 1, 1] == pairs[:, 0, 0]).mean() > 0.99


@pytest.mark.parametrize("family", ["auto", "normal"])
@pytest.mark.parametrize("draws", [1, 10])
def test_quantify_finds_the_long_run_variance_of_a_mean(family, draws):
    def variance(seed):
        inputs = {"x": quiet_fit(autoregression(0.6, 3000, seed), family)}
        problem = rsiu.Problem(lambda d, i, r: i.x.draw(draws).mean(), [0], inputs, goal="max")
        return rsiu.quantify(problem, 4000, rng=seed).variance["x"].iloc[0]

    assert np.mean([variance(seed) for seed in range(15)]) == pytest.approx(1 / 0.4**2 / 3000, rel=0.25)


@pytest.mark.parametrize("family", ["auto", "exponential"])
def test_compare_keeps_a_near_ties_best_only_if_dependence_is_allowed_for(family):
    def kept(seed, dependent):
        problem = NEAR_TIE.with_inputs(demand=quiet_fit(demands(0.8, 300, seed), family, dependent=dependent))
        return 9.1 in rsiu.compare(problem, 4000, rng=seed).subset

    assert_level(sum(kept(seed, None) for seed in range(150)), 150)
    assert sum(kept(seed, False) for seed in range(150)) < 130


@pytest.mark.parametrize("family", ["auto", "exponential"])
def test_a_stream_that_turns_out_to_be_dependent_is_allowed_for(family):
    problem = examples.newsvendor(orders=[9, 9]).with_inputs(demand=quiet_fit(demands(0, 60, 1), family))
    with pytest.warns(rsiu.InputWarning, match="turned out to be dependent"):
        result = rsiu.select(problem, batches(demands(0.7, 1000, 2), 50), 50, rng=1)
    assert result.guarantee.startswith("With 95% confidence")


def test_ignored_dependence_is_said_first_and_too_little_is_warned_of():
    x = demands(0.9, 200, 3)
    ignored = rsiu.compare(NEAR_TIE.with_inputs(demand=quiet_fit(x, dependent=False)), 50)
    assert "reject that the data on demand are independent" in ignored.guarantee
    assert "worth only about" in " ".join(rsiu.select(NEAR_TIE.with_inputs(demand=quiet_fit(x)), [{}], 50).warnings)


@pytest.mark.parametrize(
    "arrange",
    [np.sort, lambda x: np.sort(x)[::-1], lambda x: np.sort(x.reshape(10, -1)).ravel(), lambda x: np.tile(x[:8], 25)],
)
def test_sorted_data_are_independent_with_a_note(arrange):
    x = arrange(demands(0, 200, 4))
    model = quiet_fit(x)
    assert (model.dependent, len(model.warnings)) == (False, 1)
    assert "sorted" in model.warnings[0]
    for batch in np.sort(demands(0, 600, 5).reshape(-1, 12)):
        model = model.updated(batch)
    assert not model.dependent
    assert quiet_fit(x, dependent=True).dependent


def test_a_weekly_ramp_is_dependent_and_not_sorted():
    assert quiet_fit(np.arange(350) % 7 + np.random.default_rng(0).normal(0, 0.1, 350)).dependent


def test_dependent_must_be_a_flag():
    with pytest.raises(TypeError, match="True, False, or None"):
        rsiu.fit([1.0, 2.0], dependent="yes")
