"""Limits, the best few, and a baseline."""

from functools import partial

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_level

import rsiu
from rsiu.inference.pairs import Pairs
from rsiu.inference.questions.feasibility import Feasibility
from rsiu.inference.questions.question import Question
from rsiu.simulation.outputs import Limit
from validation import questions as truth


@given(st.integers(0, 2**32), st.integers(1, 9), st.integers(1, 4))
def test_the_subset_is_that_of_a_naive_loop(seed, k, top):
    rng = np.random.default_rng(seed)
    means, widths, verdicts = rng.normal(size=k), rng.random((k, k)), rng.integers(-1, 2, k)
    pairs, feasibility = (
        Pairs.around(np.ones(k, bool)),
        Feasibility(verdicts[None], *rng.normal(size=(2, 1, k)), verdicts > 0, *[None] * 4),
    )
    laid_out = np.array([widths[pairs.first, pairs.second], widths[pairs.second, pairs.first]])
    found = Question(top=top, limits=(Limit("y", 1, 0),)).standing(pairs, means, laid_out, feasibility)
    beaten = [sum(verdicts[j] > 0 and means[i] + widths[i, j] < means[j] for j in range(k)) for i in range(k)]
    kept = [i for i in range(k) if verdicts[i] >= 0 and beaten[i] < top]
    assert np.flatnonzero(found.bounds.kept).tolist() == kept
    assert found.settled == (len(kept) <= top and all(verdicts[kept] > 0))
    assert set(found.chosen) <= set(kept)


def test_the_inventory_has_its_published_values():
    exact = truth.true_stocking()
    for limit, count, cost in ((0.10, 73, 109.0153), (0.05, 65, 109.1044), (0.01, 45, 114.2411)):
        costs = exact["cost"][exact["short"] <= limit]
        assert (len(costs), costs.idxmin(), round(costs.min(), 4)) == (count, truth.PUBLISHED[limit], cost)
        assert truth.certifying_run(limit, 0)


def score(result, limit):
    """Whether the best feasible design was kept, and whether no verdict was wrong."""
    exact = truth.true_stocking()
    feasible = exact["short"] <= limit
    wrong = result.table["feasible"].to_numpy() == np.where(feasible, "no", "yes")
    return [exact["cost"][feasible].idxmin() in result.subset, not wrong.any()]


def test_a_limit_allows_for_input_error_which_the_plug_in_does_not():
    kept, right, _, blind_right = np.sum(
        [
            [
                x
                for method in ("joint", "plug-in")
                for x in score(rsiu.compare(problem, 200, method=method, rng=s), 0.05)
            ]
            for s in range(30)
            for problem in [truth.inventory(0.05, 50, np.random.default_rng(s))]
        ],
        axis=0,
    )
    assert_level(min(kept, right), 30)
    assert stats.binom.cdf(blind_right, 30, 0.95) < 0.01


def desk(servers, inputs, rng):
    return {"cost": 3 * servers, "wait": inputs.work.draw(5).mean() / servers, "gain": -3 * servers}


def desks(designs=(4, 1, 3, 2, 5), observations=400, **options):
    inputs = {
        "work": rsiu.fit(stats.expon(scale=12).ppf((np.arange(observations) + 0.5) / observations), "exponential")
    }
    return rsiu.Problem(desk, designs, inputs, **{"goal": "min", "output": "cost"} | options)


RUNS = {
    "compare": partial(rsiu.compare, replications=300, rng=1),
    "rounds": partial(rsiu.compare, rng=1),
    "select": partial(rsiu.select, stream=[{}] * 8, replications=100, rng=1),
}


@pytest.mark.filterwarnings("ignore::rsiu.InputWarning")
@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
class TestLimits:
    @pytest.mark.parametrize("goal", [{}, {"goal": "max", "output": "gain"}])
    def test_the_cheapest_design_that_is_fast_enough(self, run, goal):
        result = run(desks(at_most={"wait": 4.9}, observations=2000, **goal))
        assert (result.best, result.subset, result.certified) == (3, [3], True)
        assert result.table["feasible"][[1, 3]].tolist() == ["no", "yes"]
        assert not [one for one in result.warnings if "Input" not in one]
        assert run(desks(at_most={"wait": 4.9}, observations=2000, **goal), top=2).leaders == [3, 4]

    def test_both_sides_and_a_limit_on_a_constant(self, run):
        result = run(desks(at_most={"cost": 12}, at_least={"wait": 1}, output="wait"))
        assert (result.subset, result.table["feasible"][5]) == ([4], "no")

    def test_no_feasible_design_is_a_result(self, run):
        result = run(desks(at_most={"wait": 1}))
        assert (result.best, result.subset, result.certified) == (None, [], False)
        assert "no design meets the limits" in result.guarantee
        assert result.stages < 8
        assert "None" not in str(result)

    def test_an_unknown_stays_in_and_the_advice_names_its_data(self, run):
        result = run(desks(at_most={"wait": 4.3}))
        assert (result.subset, result.certified, result.table["feasible"][3]) == ([4, 3], False, "unknown")
        assert "Whether design 3 is feasible is unknown" in result.advice
        assert "observations of work" in result.advice
        settled = run(desks(at_most={"wait": 4.3}), delta=3.5)
        assert (settled.best, settled.certified) == (4, True)
        assert run(desks([3], at_most={"wait": 3.7})).best is None


def test_an_indicator_that_never_fired_is_not_yet_under_a_small_limit():
    def rare(design, inputs, rng):
        return {"cost": design, "late": rng.random() < 0.06}

    problem = rsiu.Problem(rare, [1], {}, goal="min", output="cost", at_most={"late": 0.05})
    results = [rsiu.compare(problem, 9, rng=seed) for seed in range(30)]
    assert sum(one.outputs["late", "mean"].iloc[0] == 0 for one in results) > 10
    assert all(one.table["feasible"].iloc[0] != "yes" for one in results)


@numba.njit
def slope(design, inputs, rng):
    x = inputs.x.draw()
    return truth.Stocking(design + 0.1 * rng.random() * design, x * 600 / (design + 1))


def test_with_many_designs_the_leaders_are_feasible_ones():
    inputs = {"x": rsiu.fit(np.random.default_rng(0).gamma(100, 0.01, 300), "gamma")}
    problem = rsiu.Problem(slope, range(600), inputs, goal="min", output="cost", at_most={"short": 2.001})
    for result in (rsiu.compare(problem, 100, top=12, rng=1), RUNS["select"](problem, top=12)):
        assert set(range(299, 311)) <= set(result.subset) <= set(range(270, 345))
        rows = result.against(400)
        gaps = 1.05 * (rows.index - 400)
        assert ((rows["lower"] <= gaps) & (gaps <= rows["upper"]) & np.isfinite(rows["upper"])).all()


@pytest.mark.parametrize("goal", ["min", "max"])
def test_against_is_bonferronis_interval_for_known_inputs(goal):
    def noisy(design, inputs, rng):
        seen.append(design + (1 + design) * rng.standard_normal(4)[design])
        return seen[-1]

    seen = []
    rows = rsiu.compare(rsiu.Problem(noisy, range(4), {}, goal=goal), 4000, rng=1).against(1)
    gaps = np.delete((y := np.reshape(seen, (-1, 4))) - y[:, [1]], 1, axis=1)
    assert (list(rows.index), list(rows)) == ([0, 2, 3], ["difference", "lower", "upper"])
    assert rows["difference"].to_numpy() == pytest.approx(gaps.mean(axis=0))
    half = stats.norm.isf(0.05 / 6) * stats.sem(gaps)
    for width in (rows["upper"] - rows["difference"], rows["difference"] - rows["lower"]):
        assert width.to_numpy() == pytest.approx(half, rel=0.02)


@pytest.mark.parametrize("procedure", ["`compare`", "`select`"])
def test_the_best_three_and_the_intervals_hold_with_near_ties(procedure):
    for share in np.sum([truth.few_run(procedure, "exponential", seed) for seed in range(25)], axis=0):
        assert_level(share, 25)


def test_a_saved_selection_keeps_its_verdicts_and_its_baselines(tmp_path):
    problem, batch = truth.inventory(0.05, 200, np.random.default_rng(0), "auto"), {"demand": [20, 25, 31, 24]}
    whole = rsiu.StreamingSelection(problem, 100, top=2, rng=1)
    whole.update(batch)
    whole.save(tmp_path / "run")
    resumed = rsiu.StreamingSelection.load(tmp_path / "run", problem).update(batch)
    assert resumed.table.equals(whole.update(batch).table)
    assert resumed.outputs.equals(whole.result.outputs)
    assert resumed.against((40, 100)).equals(whole.result.against((40, 100)))


@pytest.mark.filterwarnings("ignore::rsiu.InputWarning")
def test_study_scores_limits_and_the_best_few():
    problem, exact = (
        desks(at_most={"wait": 4.01}, observations=60),
        {"cost": [12, 3, 9, 6, 15], "wait": [3, 12, 4, 6, 2.4]},
    )
    options = {"runs": 12, "truth": {"work": stats.expon(scale=12)}, "rng": 1}
    compare = partial(rsiu.compare, replications=60)
    honest = rsiu.study(partial(compare, top=2), problem, true_means=exact, **options)
    assert honest.truth["feasible"].tolist() == [True, False, True, False, True]
    assert honest.table["estimate"][["subset_coverage", "feasibility_coverage", "interval_coverage"]].min() > 0.9
    blind = rsiu.study(partial(compare, method="plug-in", replications=200), problem, true_means=exact, **options)
    assert blind.table["estimate"][["subset_coverage", "feasibility_coverage"]].max() < 0.9
    estimated = rsiu.study(compare, problem, truth_replications=500, **options)
    assert "Design 3 is within 3 standard errors of a limit" in estimated.warnings[0]
    assert rsiu.study(compare, desks(at_most={"wait": 0.1}), truth_replications=100, **options).pcs == 1


@pytest.mark.filterwarnings("ignore::rsiu.InputWarning")
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: desks(at_most=5), "must be a dict"),
        (lambda: desks(at_most={"wait": np.nan}), r"at_most\['wait'\]"),
        (lambda: desks(at_most={"wait": 1}, at_least={"wait": 2}), "Swap"),
        (lambda: desks(at_most={"wait": 1}, output=None), "output="),
        (lambda: desks(output=3), "must be the name"),
        (lambda: rsiu.compare(desks(), 10, top=6), "only 5 designs"),
        (lambda: rsiu.compare(desks(), 10, top=0), "top"),
        (lambda: rsiu.compare(desks(), 10).against(9), "9 is not one"),
        (lambda: rsiu.classical.ocba(desks(), budget=100).against(1), "compare and select have them"),
        (lambda: rsiu.select(desks(at_most={"wait": 1}), [], 10, method="seiu-mcb"), "can't honour"),
    ],
)
def test_bad_questions_are_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_baseline_may_be_a_design_that_cant_be_hashed():
    problem = rsiu.Problem(lambda d, inputs, rng: d["n"] + rng.random(), [{"n": 1}, {"n": 3}], {}, goal="min")
    assert rsiu.compare(problem, 10, rng=1).against({"n": 1})["difference"].tolist() == pytest.approx([2])
