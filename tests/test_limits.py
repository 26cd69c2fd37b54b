"""The verdicts on limits, the recommendation, tolerances and computed outputs."""

from collections import namedtuple
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numba
import numpy as np
import pandas as pd
import pytest
import stored
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats
from support import assert_level, quiet_fit

import rsiu
from rsiu.inference.questions import feasibility
from rsiu.inference.questions.feasibility import OutputError, judged
from rsiu.kernels.unions import chance_of_all, effective_tests
from rsiu.procedures.streaming import saving
from rsiu.simulation.outputs import Limit


def equicorrelated(count, correlation):
    return np.hstack([np.full((count, 1), np.sqrt(correlation)), np.sqrt(1 - correlation) * np.eye(count)])


@pytest.mark.parametrize(("correlation", "farther"), [(0, 0), (0.5, 0), (0.9, 0), (0.9, 1)])
def test_effective_tests_of_equally_correlated_errors(correlation, farther):
    z, weights = special.roots_hermitenorm(150)

    def union_over_one(count):
        radius = farther + stats.norm.isf(0.05 / count)
        below = special.ndtr((radius - np.sqrt(correlation) * z) / np.sqrt(1 - correlation))
        return (1 - weights @ below**40 / weights.sum()) / stats.norm.sf(radius)

    exact = optimize.brentq(lambda count: union_over_one(count) - count, 1, 41)
    # The points give a standard error of about 3%, and stopping early adds a little.
    assert 0.92 < effective_tests(equicorrelated(40, correlation), 0.05, farther) / exact < 1.12


def test_effective_tests_of_copies_opposites_and_unknowns():
    one, unknown = np.array([[0.6, 0.8]]), np.zeros((1, 2))
    assert effective_tests(np.repeat(one, 9, axis=0), 0.05) == pytest.approx(1)
    assert effective_tests(np.vstack([one, one, -one, -one]), 0.05) == pytest.approx(2)
    assert effective_tests(np.vstack([one, one, unknown, unknown, unknown]), 0.05) == pytest.approx(4)
    assert effective_tests(np.zeros((7, 0)), 0.05) == 7


def test_chance_of_all_is_the_normal_distribution_function():
    rng = np.random.default_rng(1)
    loadings, radii = rng.normal(size=(3, 12, 4)), rng.normal(0.7, 1, (3, 12))
    loadings /= np.linalg.norm(loadings, axis=2, keepdims=True)
    exact = [
        stats.multivariate_normal(cov=own @ own.T, seed=1).cdf(limits)
        for own, limits in zip(loadings.swapaxes(0, 1), radii.T, strict=True)
    ]
    assert chance_of_all(loadings, radii) == pytest.approx(exact, abs=0.025)
    assert chance_of_all(0 * loadings, radii) == pytest.approx(stats.norm.cdf(radii).prod(axis=0))


@pytest.mark.parametrize(("low", "high"), [(-1, 1), (1.5, 1.55), (0, 3)])
def test_the_chance_of_a_band_is_that_between_its_ends(low, high):
    found = chance_of_all(np.array([[[1.0]], [[-1.0]]]), np.array([[high], [-low]]))
    assert found[0] == pytest.approx(stats.norm.cdf(high) - stats.norm.cdf(low), abs=0.02)


def normal_error(means, loadings=None, below=1.0, above=1.0):
    sides = np.outer([below, above], np.ones(len(means)))
    return OutputError(np.asarray(means, float), lambda chance: -special.ndtri(chance) * sides, loadings)


def look(limits, errors, earlier=None):
    return judged(limits, errors, feasibility.Testing(0.05, 0.05, len(errors["y"].means)), earlier)


@given(st.integers(0, 2**32), st.integers(1, 12), st.floats(0, 1), st.sampled_from([0.0, 1.0, 8.0]))
def test_a_yes_is_safe_and_a_limit_may_be_turned_over(seed, k, correlation, tolerance):
    rng = np.random.default_rng(seed)
    (y, other), (below, above) = rng.normal(-1, 4, (2, k)), rng.uniform(0.5, 2, 2)
    loadings, fixed = equicorrelated(k, correlation), Limit("other", 1, 3.0)
    second = {"other": normal_error(other, loadings[::-1])}
    found = look([Limit("y", 1, 1.0, tolerance), fixed], {"y": normal_error(y, loadings, below, above), **second})
    turned = look([Limit("y", -1, -1.0, tolerance), fixed], {"y": normal_error(-y, -loadings, above, below), **second})
    for one, same in zip(found, turned, strict=True):
        assert one == pytest.approx(same)
    assert found.safe[found.verdicts > 0].all() and not found.safe[found.verdicts < 0].any()
    assert (found.tiers[found.safe] > 0).all()
    # Nothing is bolder than one test at the whole error rate, or more timid than Bonferroni's bound.
    inside = np.minimum((1 + tolerance - y) / above, 3 - other)
    assert (inside[found.safe] > stats.norm.isf(0.05)).all()
    assert (found.verdicts[inside > stats.norm.isf(0.05 / (2 * k))] > 0).all()


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_designs_at_a_limit_are_wrongly_passed_about_as_often_as_allowed(correlation):
    rng, loadings, runs = np.random.default_rng(1), equicorrelated(8, correlation), 500
    errors = rng.normal(size=(runs, 9)) @ loadings.T
    wrong = sum(look([Limit("y", 1, 0.0)], {"y": normal_error(one, loadings)}).safe.any() for one in errors)
    assert_level(runs - wrong, runs)
    assert wrong > 0.02 * runs


def test_a_verdict_stays_but_a_yes_on_one_limit_alone_does_not():
    limits = [Limit("y", 1, 0.0), Limit("other", 1, 0.0)]
    first = look(limits, {"y": normal_error([-9, -9]), "other": normal_error([-9, 0])})
    later = look(limits, {"y": normal_error([0, 0]), "other": normal_error([0, -9])}, first)
    assert later.verdicts.tolist() == [1, 0]


def test_designs_that_were_dropped_near_a_limit_still_count():
    limits = [Limit("y", 1, 0.0)]
    first = look(limits, {"y": normal_error([0] * 10 + [30] * 10)}).keeping(np.arange(20) == 0)
    later = judged(limits, {"y": normal_error([0])}, feasibility.Testing(0.05, 0.05, 20), first)
    assert later.levels == pytest.approx([0.9 * 0.05 / 10] * 2)


Desk = namedtuple("Desk", "wait")
WORK = stats.expon(scale=12).ppf((np.arange(400) + 0.5) / 400)
BATCHES = [{"work": np.random.default_rng(seed).permutation(WORK)[:50]} for seed in range(3)]


def desk(servers, inputs, rng):
    """The mean wait is 12 / servers."""
    return Desk(inputs.work.draw(5).mean() / servers)


def desks(simulator=desk, designs=(4, 1, 3, 2, 5), **options):
    asked = {"goal": "min", "output": "cost", "computed": {"cost": lambda n: 0.1 * n}, "at_most": {"wait": 4}}
    return rsiu.Problem(simulator, designs, {"work": quiet_fit(WORK, "exponential")}, **asked | options)


RUNS = {
    "compare": partial(rsiu.compare, replications=200, rng=1),
    "rounds": partial(rsiu.compare, rng=1),
    "select": partial(rsiu.select, stream=BATCHES, replications=100, rng=1),
}


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.table, expected.table, rtol=1e-5)
    assert (found.recommended, str(found)) == (expected.recommended, str(expected))


@pytest.mark.filterwarnings("ignore::rsiu.InputWarning")
@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
class TestProcedures:
    def test_a_tolerance_settles_a_design_at_the_limit(self, run):
        strict, tolerant = run(desks()), run(desks(tolerance={"wait": 1.2}))
        assert (strict.recommended, strict.certified, strict.table["feasible"][3]) == (4, False, "unknown")
        assert (tolerant.recommended, tolerant.certified, tolerant.table["feasible"][3]) == (3, True, "yes")
        assert 0.1 < strict.table["feasible_chance"][3] < 0.9 < tolerant.table["feasible_chance"][3]
        assert strict.table["mean"].tolist() == [0.1 * n for n in (4, 1, 3, 2, 5)]

    def test_at_least_is_at_most_turned_over(self, run):
        def spare(servers, inputs, rng):
            return {"wait": -desk(servers, inputs, rng).wait}

        options = {"tolerance": {"wait": 0.3}}
        turned = run(desks(spare, at_most=None, at_least={"wait": -4}, **options))
        pd.testing.assert_frame_equal(turned.table, run(desks(**options)).table, rtol=1e-5)

    def test_a_computed_limit_is_exact_even_at_its_edge(self, run):
        result = run(desks(output="wait", at_most={"cost": 0.3}))  # 0.1 * 3 is a hair over 0.3
        assert result.table["feasible"].tolist() == ["no", "yes", "yes", "yes", "no"]
        assert result.table["feasible_chance"].tolist() == [0, 1, 1, 1, 0]
        assert (result.recommended, result.certified) == (3, True)

    def test_costs_that_tie_leave_nothing_open(self, run):
        result = run(desks(designs=(3, 5), computed={"cost": {3: 0.3, 5: 0.1 + 0.2}.get}))
        assert (result.recommended, result.certified) == (5, True)

    def test_compiling_workers_and_a_checkpoint_change_nothing(self, run, tmp_path):
        problem, calls = partial(desks, tolerance={"wait": 0.1}), []
        expected = run(problem(lambda *a: calls.append(a) or desk(*a)))
        assert_same(run(problem(COMPILED), workers=2), expected)
        for _ in range(2):
            calls.clear()
            assert_same(run(problem(lambda *a: calls.append(a) or desk(*a)), checkpoint=tmp_path / "runs"), expected)
        assert len(calls) < 20


COMPILED = numba.njit(desk)


def test_among_many_designs_the_recommendation_is_near_the_limit():
    designs = np.linspace(1, 6, 450)
    for run in (RUNS["compare"], RUNS["select"]):
        result = run(desks(COMPILED, designs))
        assert 3.1 < result.recommended < 3.9
        assert result.recommended <= max(result.subset) == designs[result.table["feasible"] == "yes"].min()


@pytest.fixture
def saved(tmp_path):
    selection = rsiu.StreamingSelection(desks(tolerance={"wait": 0.1}), 100, rng=1)
    selection.update(BATCHES[0])
    selection.save(tmp_path / "run")
    return selection, tmp_path / "run"


def test_a_saved_selection_goes_on_alike_and_only_for_the_same_question(saved):
    selection, path = saved
    loaded = rsiu.StreamingSelection.load(path, desks(tolerance={"wait": 0.1}))
    assert_same(loaded.result, selection.result)
    assert_same(loaded.update(BATCHES[1]), selection.update(BATCHES[1]))
    for other in (desks(), desks(tolerance={"wait": 0.1}, computed={"cost": float})):
        with pytest.raises(ValueError, match="tolerance or computed"):
            rsiu.StreamingSelection.load(path, other)


@pytest.mark.parametrize("field", [*feasibility.Feasibility._fields, "sketches"])
def test_a_saved_array_of_the_wrong_shape_is_refused(field, saved):
    state = saved[0]._progress.state
    saving.check_consistent(state, 5)
    levels, _, verdicts = state.measures
    if field == "sketches":
        levels = levels._replace(sketches={"wait": levels.sketches["wait"][1:]})
    else:
        verdicts = verdicts._replace(**{field: getattr(verdicts, field)[..., 1:]})
    with pytest.raises(ValueError, match=r"its (verdicts|sums)"):
        saving.check_consistent(
            replace(state, measures=state.measures._replace(levels=levels, feasibility=verdicts)), 5
        )


def test_a_released_selection_recommends_only_what_it_had_passed():
    path = Path(__file__).parent / "data" / "selection-2-limit.rsiu"
    selection = rsiu.StreamingSelection.load(path, stored.with_a_limit())
    table = selection.result.table
    assert selection.result.recommended == table["mean"][table["feasible"] == "yes"].idxmax()
    assert table["feasible_chance"].isna().all()
    result = [selection.update(batch) for batch in stored.BATCHES[3:]][-1]
    assert result.recommended == 9 and result.table["feasible_chance"][9] > 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 1}, "tolerance must be a dict"),
        ({"tolerance": {"wiat": 1}}, "'wiat', which has no limit.*'wait'"),
        ({"tolerance": {"cost": 1}}, "'cost', which has no limit"),
        *(({"tolerance": {"wait": bad}}, r"tolerance\['wait'\] must") for bad in (-1, np.nan, np.inf, "1", None)),
        ({"computed": {"cost": 3}}, "function of the design"),
        ({"computed": {"csot": float}}, "'csot', which is neither.*'cost'"),
        *(
            ({"computed": {"cost": {4: 1, 1: bad}.get}}, r"computed\['cost'\] of design 1 must")
            for bad in (np.nan, -np.inf, "1", None)
        ),
        ({"computed": {"cost": lambda n: 1 / (n - 1)}}, "design 1 raised ZeroDivisionError"),
        ({"computed": {"cost": float, "wait": float}}, "needs no simulation"),
        ({"output": None, "at_most": None}, "output="),
    ],
)
def test_a_bad_tolerance_or_computed_output_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        desks(**options)


@pytest.mark.parametrize("truth", [{"true_means": {"wait": [3, 12, 4, 6, 2.4]}}, {"truth_replications": 2000}])
@pytest.mark.parametrize(
    ("limit", "pick", "no", "right", "honest"),
    [
        (3.5, 3, 2, True, True),  # within the tolerance, and cheaper than the best
        (3.5, 4, 3, True, True),  # the best, with a no for a design that is past the limit
        (3.5, 5, 4, False, False),
        (3.5, 2, 1, False, False),
        (2.0, 5, 4, True, True),  # none meets the limit strictly
    ],
)
def test_study_judges_a_tolerance_and_a_computed_cost(truth, limit, pick, no, right, honest):
    def says(problem, rng):
        words = pd.Series("unknown", problem.designs).mask(np.equal(problem.designs, pick), "yes")
        table = pd.DataFrame({"feasible": words.mask(words.index == no, "no")})
        return SimpleNamespace(best=pick, recommended=pick, subset=[pick], certified=True, table=table)

    found = rsiu.study(says, desks(COMPILED, at_most={"wait": limit}, tolerance={"wait": 0.8}), runs=2, rng=1, **truth)
    shares = found.table["estimate"]
    assert shares["pcs"] == shares["subset_coverage"] == 1 - shares["wrongly_certified"] == right
    assert shares["feasibility_coverage"] == honest
    assert (shares["recommended"], shares["wrongly_recommended"]) == (1, pick == 2)
    assert found.truth["acceptable"].sum() == found.truth["feasible"].sum() + 1
    assert ("The true best is 4" if limit > 2 else "No design is truly feasible") in str(found)
