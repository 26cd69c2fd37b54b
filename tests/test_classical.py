from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_level

import rsiu
from rsiu import classical, examples
from rsiu.kernels.classical import apportion, ocba_shares
from validation.classical import SDS, normal, slippage

PROCEDURES = [
    partial(classical.kn, delta=0.5),
    partial(classical.rinott, delta=0.5),
    partial(classical.ocba, budget=100),
]


def test_ocbas_published_allocation():
    assert apportion(ocba_shares(-np.arange(1.0, 6), np.array([1.0, 1, 9, 9, 4])), 50).tolist() == [11, 9, 19, 9, 2]


@given(st.lists(st.sampled_from([0, 0.1, 1, 1, 7.3, 1e6]), min_size=1, max_size=30).filter(any), st.integers(0, 1000))
def test_apportioning_spends_everything_and_rounds_by_less_than_one(amounts, total):
    whole, exact = apportion(np.array(amounts, float), total), np.array(amounts) * total / sum(amounts)
    assert whole.sum() == total
    assert (np.abs(whole - exact) < 1).all()


@pytest.mark.parametrize(("goal", "best"), [("max", 1), ("min", 4)])
@pytest.mark.parametrize("procedure", [classical.kn, classical.rinott])
def test_the_level_holds_in_the_slippage_configuration(procedure, goal, best):
    problem, means = slippage(goal, best)
    runs = rsiu.study(
        partial(procedure, delta=1, alpha=0.2, initial=10), problem, runs=200, true_means=means, rng=0
    ).runs
    assert_level(runs["pcs"].sum(), 200, 0.8)
    assert runs["pcs"].mean() < 0.98


@pytest.mark.parametrize("seed", range(5))
def test_kn_matches_the_papers_steps(seed):
    means, seen = [-3.0, -2.2, -2.5, -4.0], {i: [] for i in range(4)}

    def recorded(i, inputs, rng):
        seen[i].append(rng.normal(means[i], 0.3 + 0.3 * i))
        return seen[i][-1]

    result = classical.kn(
        rsiu.Problem(recorded, range(4), {}, goal="max", common_random_numbers=False), delta=0.6, initial=10, rng=seed
    )
    h2, alive, r, counts = 9 * ((0.1 / 3) ** (-2 / 9) - 1), {0, 1, 2, 3}, 10, [0] * 4
    while len(alive) > 1:
        mean = {i: np.mean(seen[i][:r]) for i in alive}
        s2 = {(i, j): np.var(np.subtract(seen[i][:10], seen[j][:10]), ddof=1) for i in alive for j in alive}
        counts = [r if i in alive else counts[i] for i in range(4)]
        alive = {
            i for i in alive if all(mean[i] >= mean[j] - max(0, 0.3 / r * (h2 * s2[i, j] / 0.36 - r)) for j in alive)
        }
        r += 1
    assert ([result.best], result.table["replications"].tolist()) == (list(alive), counts)


def test_rinott_runs_each_design_in_proportion_to_its_variance():
    result = classical.rinott(slippage("min", 0)[0], delta=0.05, initial=2000, rng=0)
    # A variance from 2,000 runs has a relative standard error of sqrt(2 / 2000).
    wanted = np.maximum(2000, (2**0.5 * 2.16 * SDS / 0.05) ** 2)
    np.testing.assert_allclose(result.table["replications"], wanted, rtol=4.5 * (2 / 2000) ** 0.5)
    assert result.table.loc[0, ["lower", "upper"]].tolist() == pytest.approx([-1.05, 0], abs=0.05)


def test_ocba_converges_to_its_shares_and_spends_exactly_the_budget():
    designs = dict(enumerate(np.column_stack([np.arange(-5.0, 0), [1, 1, 3, 3, 2]])))
    result = classical.ocba(rsiu.Problem(normal, designs, {}, goal="min"), 50_001, rng=0)
    assert (result.best, result.replications, result.table["replications"].sum()) == (0, 50_001, 50_001)
    np.testing.assert_allclose(result.table["replications"] / 1000, [11.2, 8.6, 19.4, 8.6, 2.2], rtol=0.12)


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_one_design_ties_and_constants_end(procedure):
    for simulator in (lambda d, i, r: d, lambda d, i, r: d + 0.01 * r.normal()):
        for designs in ([3], [3, -1], [-1, 3, -1]):
            assert procedure(rsiu.Problem(simulator, designs, {}, goal="min"), rng=0).best == min(designs)


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_a_fitted_input_is_said_to_be_taken_as_known(procedure):
    assert "(demand) is ignored" in procedure(examples.newsvendor(orders=[1, 9], rng=0), rng=0).guarantee


@pytest.mark.parametrize("procedure", [classical.kn, classical.rinott])
def test_a_budget_that_runs_out_is_not_certified(procedure):
    problem = slippage("max", 0)[0]
    result = procedure(problem, delta=1e-4, budget=333, rng=0)
    assert not result.certified
    assert 328 < result.replications <= 333
    with pytest.raises(ValueError, match="at least 100"):
        procedure(problem, delta=1, budget=99)
    with pytest.raises(ValueError, match="delta must be above 0"):
        procedure(problem, delta=0)
