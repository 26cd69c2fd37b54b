"""`search`, against optima that are known in closed form."""

import itertools
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rsiu
from rsiu.inference.questions.feasibility import OutputError
from rsiu.inference.questions.question import Question
from rsiu.inference.surrogate import margins
from rsiu.inference.surrogate.noise import SharedNoise
from rsiu.inference.surrogate.response import Warp
from rsiu.simulation.outputs import Limit

NOISE = {"noise": stats.norm()}
PLANE = rsiu.Grid(a=range(40), b=range(-20, 20))


def bowl(design, inputs, rng):
    return (design[0] - 27) ** 2 + 2 * (design[1] + 6) ** 2 + inputs.noise.draw() * (1 + 0.01 * design[0])


def bowl_problem(simulator=bowl, designs=PLANE, **options):
    return rsiu.Problem(simulator, designs, NOISE, goal="min", **options)


class Counted:
    def __init__(self, simulator, stop_at=None):
        self.simulator, self.stop_at, self.seen = simulator, stop_at, []

    def __call__(self, design, inputs, rng):
        self.seen.append(design)
        if len(self.seen) == self.stop_at:
            raise KeyboardInterrupt
        return self.simulator(design, inputs, rng)


def delay(design, inputs, rng):
    return {"wait": inputs.work.draw(10).mean() * (4 / design.a + 9 / design.b)}


def cost(design):
    return 3 * design.a + 2 * design.b


def staffing(simulator=delay, seed=1, **options):
    work = rsiu.fit(np.random.default_rng(seed).exponential(1, 3000), "exponential")
    options = {"output": "cost", "computed": {"cost": cost}, "at_most": {"wait": 1}} | options
    return rsiu.Problem(simulator, rsiu.Grid(a=range(1, 41), b=range(1, 41)), {"work": work}, goal="min", **options)


@pytest.mark.parametrize(("goal", "scale", "shift"), [("min", 1, 0), ("max", -1e-6, -3), ("min", 1e7, -1e12)])
def test_it_finds_the_optimum_whatever_the_sign_and_scale(goal, scale, shift):
    problem = rsiu.Problem(lambda *run: scale * bowl(*run) + shift, PLANE, NOISE, goal=goal)
    result = rsiu.search(problem, 300, rng=1)
    assert result.recommended == result.best == (27, -6)
    assert list(result.table.index.names) == ["a", "b"]


def test_it_finds_the_best_category_and_keeps_to_where():
    offsets = {"oak": 40, "ash": 0, "elm": 15}
    grid = rsiu.Grid(a=range(40), b=range(-20, 20), wood=list(offsets), where=lambda d: d.a + d.b == 18)
    simulator = Counted(lambda design, *rest: bowl(design, *rest) + offsets[design.wood])
    assert rsiu.search(bowl_problem(simulator, grid), 400, rng=1).best == (25, -7, "ash")
    assert {design.a + design.b for design in simulator.seen} == {18}


def test_a_penalty_in_part_of_the_grid_does_not_mislead_it():
    result = rsiu.search(bowl_problem(lambda d, *rest: bowl(d, *rest) + 1e9 * (d.a < 15)), 400, rng=1)
    assert result.best == (27, -6)


def test_a_box():
    result = rsiu.search(bowl_problem(designs=rsiu.Box([0, -20], [40, 20])), 400, rng=1)
    assert result.best == pytest.approx([27, -6], abs=0.3)


@dataclass
class Plan:
    a: int
    b: int


PAIRS = list(itertools.product(range(0, 40, 3), range(-18, 20, 3)))


@pytest.mark.parametrize(
    ("designs", "fields", "best"),
    [
        (PAIRS, tuple, (27, -6)),
        ([{"a": a, "b": b} for a, b in PAIRS], lambda d: (d["a"], d["b"]), {"a": 27, "b": -6}),
        ([Plan(*pair) for pair in PAIRS], lambda d: (d.a, d.b), Plan(27, -6)),
        ({f"plan {a} {b}": (a, b) for a, b in PAIRS}, tuple, "plan 27 -6"),
        ([str(a) for a in range(10, 40)], lambda d: (int(d), -6), "27"),
    ],
)
def test_a_list(designs, fields, best):
    assert rsiu.search(bowl_problem(lambda d, *rest: bowl(fields(d), *rest), designs), 400, rng=1).best == best


def test_few_designs_are_all_compared_and_the_claim_is_about_them_all():
    result = rsiu.search(bowl_problem(designs=rsiu.Grid(a=[26, 27], b=[-6, 0])), 400, rng=1)
    assert (len(result.table), result.tried, result.best) == (4, 4, (27, -6))
    assert "finalist" not in str(result)


def test_the_recommendation_is_feasible_and_nearly_the_cheapest():
    result = rsiu.search(staffing(), 1500, rng=1)
    cheapest = min(3 * a + 2 * b for a, b in itertools.product(range(1, 41), repeat=2) if 4 / a + 9 / b <= 1)
    design = result.recommended
    assert 4 / design.a + 9 / design.b <= 1
    assert cheapest <= cost(design) <= 1.15 * cheapest
    report = " ".join(str(result).split())
    assert "meets the limit in the real system" in report
    assert f"tried {result.tried} designs" in report
    assert "Nothing is claimed about the other designs" in result.guarantee


def test_a_simulated_goal_with_a_limit_from_below_and_a_computed_one():
    def outputs(design, inputs, rng):
        return {"wait": delay(design, inputs, rng)["wait"], "idle": design.a + inputs.work.draw() / 10}

    limits = {"output": "wait", "at_most": {"cost": 100}, "at_least": {"idle": 22.5}}
    simulator = Counted(outputs)
    assert rsiu.search(staffing(simulator, **limits), 800, rng=1).recommended in [(23, 15), (24, 14)]
    assert max(map(cost, simulator.seen)) <= 100


def test_limits_that_nothing_meets_are_said_only_of_the_finalists():
    result = rsiu.search(staffing(at_most={"wait": 0.1}), 400, rng=1)
    assert result.recommended is None
    assert "no finalist meets the limits" in result.guarantee
    assert "No design" not in str(result)
    assert "best that looked feasible" not in result.plot().get_legend_handles_labels()[1]


def test_the_start_is_tried_first_and_is_a_baseline():
    simulator = Counted(bowl)
    result = rsiu.search(bowl_problem(simulator), 300, start={"a": 20, "b": 0}, rng=1)
    assert simulator.seen[0] == (20, 0)
    gain = result.against((20, 0)).loc[result.best]
    assert gain["lower"] <= -(49 + 72) <= gain["upper"] < 0


def test_the_finalists_get_random_numbers_that_the_search_never_saw():
    draws = []

    def recording(design, inputs, rng):
        draws.append(inputs.noise.draw())
        return design.a + draws[-1]

    result = rsiu.search(bowl_problem(recording), 300, rng=1)
    searching = result._steps[-1].calls
    assert 0 < searching < len(draws)
    assert not set(draws[:searching]) & set(draws[searching:])


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(100, 260), st.booleans(), st.booleans(), st.integers(0, 99))
def test_it_never_passes_its_budget(budget, limits, common, seed):
    simulator = Counted(delay)
    options = {} if limits else {"output": "wait", "computed": None, "at_most": None}
    result = rsiu.search(staffing(simulator, common_random_numbers=common, **options), budget, start=(5, 5), rng=seed)
    assert len(simulator.seen) == result.replications == result.history["replications"].iloc[-1] <= budget


def test_an_output_that_never_varies():
    assert rsiu.search(bowl_problem(lambda d, *rest: abs(d.a - 27) + abs(d.b + 6)), 300, rng=1).best == (27, -6)
    assert not rsiu.search(bowl_problem(lambda *run: 1.0), 100, rng=1).certified


def test_a_huge_grid_takes_no_more_memory_than_a_small_one():
    def peak(levels):
        tracemalloc.start()
        rsiu.search(bowl_problem(designs=rsiu.Grid(a=range(levels), b=range(-levels, levels))), 100, rng=1)
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    assert peak(10**6)[0] < 2 * peak(50)[0]


def test_workers_an_executor_a_bar_and_a_checkpoint_change_nothing(tmp_path, capsys):
    def assert_same(found):
        pd.testing.assert_frame_equal(found.table, expected.table)
        assert (str(found), found._steps) == (str(expected), expected._steps)

    expected = rsiu.search(staffing(), 200, rng=1)
    with ThreadPoolExecutor(2) as executor:
        assert_same(rsiu.search(staffing(), 200, rng=1, executor=executor, progress=True))
    assert "/200" in capsys.readouterr().err
    for stop_at in (60, expected.replications - 5):  # in the search, and in the last comparison
        simulator, path = Counted(delay, stop_at), tmp_path / str(stop_at)
        with pytest.raises(KeyboardInterrupt):
            rsiu.search(staffing(simulator), 200, rng=1, checkpoint=path)
        assert_same(rsiu.search(staffing(simulator), 200, rng=1, checkpoint=path))
        assert len(simulator.seen) < expected.replications + 50


@pytest.mark.parametrize("designs", [PAIRS, rsiu.Grid(a=range(0, 40, 3), b=range(-18, 20, 3))])
def test_a_study_judges_the_pick_against_every_design_and_the_claims_against_the_finalists(designs):
    means = [(a - 27) ** 2 + 2 * (b + 6) ** 2 for a, b in PAIRS]
    means[0] = -1  # a better design, which the simulator gives no sign of

    def searched(problem, rng):
        return rsiu.search(problem, 200, rng=rng)

    runs = rsiu.study(searched, bowl_problem(designs=designs), runs=2, true_means=means, rng=1).runs
    assert list(runs["best"]) == [(27, -6)] * 2
    assert runs["subset_coverage"].all()
    assert not runs["pcs"].any()


def test_the_plot_shows_the_best_so_far_against_the_calls():
    result = rsiu.search(bowl_problem(), 300, rng=1)
    calls, values = result.plot().lines[0].get_data()
    assert (np.diff(calls) >= 0).all()
    assert calls[-1] < result.replications
    assert values[-1] == pytest.approx(0, abs=1.5)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (bowl_problem(), {"budget": 99}, "budget, which has to cover .* at least 100"),
        (bowl_problem(designs=rsiu.Grid(a=[1], b=[2], where=lambda d: False)), {}, "No design passes where"),
        (bowl_problem(designs=rsiu.Grid(a=range(10**9), b=[2], where=lambda d: d.a < 0)), {}, "where.*start="),
        (staffing(at_most={"wait": 1, "cost": 2}), {}, "No design passes .*cost at most 2"),
        (bowl_problem(), {"start": (99, 0)}, "start must be one of .* a is 99"),
        (bowl_problem(designs=rsiu.Box(0, [1, 1])), {"start": [2, 0]}, "start must be one of"),
        (bowl_problem(designs=rsiu.Grid(a=[1, 2], b=[2], where=lambda d: d.a > 1)), {"start": (1, 2)}, "not allow"),
    ],
)
def test_clear_errors(problem, options, message):
    with pytest.raises(ValueError, match=message):
        rsiu.search(problem, **{"budget": 200} | options)


def test_a_start_leads_it_into_a_rare_where():
    grid = rsiu.Grid(a=range(10**6), b=range(-20, 20), where=lambda d: d.a < 30)
    assert rsiu.search(bowl_problem(designs=grid), 300, start=(3, 3), rng=1).best == (27, -6)


def test_the_noise_model_recovers_a_known_correlation():
    rng, features = np.random.default_rng(1), np.linspace(0, 1, 12)[:, None]
    truth = np.exp(-0.8 * np.abs(features - features.T))
    values = rng.multivariate_normal(np.arange(12), 4 * truth, 4000).T
    values[::2, 1000:] = np.nan
    noise, counts = SharedNoise.estimated(features, values, True), np.tile([10, 40], 6)
    assert noise.correlation(features) == pytest.approx(truth, abs=4 / 1000**0.5)
    runs = rng.multivariate_normal(np.zeros(12), 4 * truth, (5000, 40))
    means = np.array([runs[:, :count, design].mean(axis=1) for design, count in enumerate(counts)])
    assert noise.of_means(features, counts, True) == pytest.approx(np.cov(means), abs=0.05)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1e6, 1e6).map(round), min_size=2, max_size=9), st.none() | st.integers(-99, 99))
def test_the_warp_keeps_the_order_and_can_be_undone(means, limit):
    means = np.sort(means).astype(float)
    warp = Warp.of(means, limit)
    assert (np.diff(warp(means)) >= 0).all()
    assert warp.undone(warp(means)) == pytest.approx(means, abs=1e-4)


def test_the_luck_of_tied_designs_is_the_mean_of_their_largest_error():
    rng, independent = np.random.default_rng(1), np.eye(10)
    lucks = [margins.luck(margins.Estimated(rng.normal(size=10), 1, independent), [], rng)[0] for _ in range(100)]
    assert np.mean(lucks) == pytest.approx(1.539, abs=4 * np.std(lucks) / 10)  # from tables of normal order statistics
    assert margins.luck(margins.Estimated(np.arange(10) * 50.0, 1, independent), [], rng) == pytest.approx(0)
    assert margins.luck(margins.Estimated(np.zeros(10), 1, np.ones((10, 10))), [], rng) == pytest.approx(0, abs=1e-3)


def test_the_luck_of_a_lead_over_one_of_many_ties_is_the_same_however_much_data_they_share():
    rng = np.random.default_rng(1)
    for shared in (0, 0.9):
        correlation, se = shared + (1 - shared) * np.eye(10), (1 - shared) ** -0.5
        goals = [margins.Estimated(rng.normal(size=10), se, correlation) for _ in range(100)]
        lucks = [margins.luck(goal, [], rng, baseline=0)[0] for goal in goals]
        assert np.mean(lucks) == pytest.approx(1.539 / 2**0.5, abs=4 * np.std(lucks) / 10)


def test_the_luckiest_of_many_equal_suppliers_is_not_said_to_beat_the_start(monkeypatch):
    # One sample in twenty looks this good by chance, and the start's is a little poor.
    sample, sources = stats.expon.ppf((np.arange(100) + 0.5) / 100), [f"s{number}" for number in range(20)]
    means = [1.12, *(1 + 0.1 * stats.norm.ppf((np.arange(19) + 0.5) / 19))]
    inputs = {name: rsiu.fit(np.random.default_rng(1).permutation(mean * sample), "exponential")
              for name, mean in zip(sources, means, strict=True)}  # fmt: skip
    grid = rsiu.Grid(source=sources)
    problem = rsiu.Problem(lambda d, inputs, rng: getattr(inputs, d.source).draw(400).mean(), grid, inputs, goal="min")
    result = rsiu.search(problem, 600, start=("s0",), rng=1)
    assert ("s0",) in result.subset
    assert (result.against(("s0",))["upper"] > 0).all()
    monkeypatch.setattr(Question, "flattery", lambda self, from_inputs: 0.0)
    assert ("s0",) not in rsiu.search(problem, 600, start=("s0",), rng=1).subset


@pytest.mark.parametrize("options", [{}, {"output": "wait", "computed": None}])
def test_the_report_names_the_budget_that_was_given(options):
    problem = staffing(lambda d, *rest: {"wait": delay(d, *rest)["wait"] > 1}, at_most={"wait": 0.01}, **options)
    assert "at the budget of 120 calls" in " ".join(str(rsiu.search(problem, 120, rng=1)).split())


def test_an_event_that_is_never_seen_gets_the_runs_to_rule_it_out():
    def outputs(design, inputs, rng):
        return {"wait": delay(design, inputs, rng)["wait"], "lost": False}

    problem = staffing(outputs, output="wait", computed=None, at_most={"lost": 0.03})
    assert rsiu.search(problem, 2000, rng=1).recommended == (40, 40)


def test_designs_that_were_never_run_do_not_count_as_tried():
    simulator, grid = Counted(delay), rsiu.Grid(a=range(30, 40), b=[30])
    limits = {"output": "cost", "computed": {"cost": cost}, "at_most": {"wait": 1}}
    result = rsiu.search(rsiu.Problem(simulator, grid, staffing().inputs, goal="min", **limits), 2000, rng=1)
    assert result.tried == len(set(simulator.seen)) < len(result.table) == 10


def test_luck_in_the_data_widens_the_last_comparison(monkeypatch):
    def supplied(design, inputs, rng):
        return {"wait": getattr(inputs, design.source).draw(50).mean() * 20 / design.a}

    world, sources = np.random.default_rng(1), list("pqrstuvw")
    inputs = {name: rsiu.fit(world.exponential(1, 100), "exponential") for name in sources}
    limits = {"output": "cost", "computed": {"cost": lambda d: d.a}, "at_most": {"wait": 1}}
    problem = rsiu.Problem(supplied, rsiu.Grid(a=range(5, 60), source=sources), inputs, goal="min", **limits)
    result = rsiu.search(problem, 600, rng=1)
    assert 0.5 < result._question.luck["wait"] < 2  # the best of eight ties is flattered by 1.42 standard errors
    monkeypatch.setattr(Question, "stricter", lambda self, chance, output=None: chance)
    naive = rsiu.search(problem, 600, rng=1)
    assert result.table["feasible_chance"].min() < naive.table["feasible_chance"].min()


def test_a_fixed_sequence_needs_no_split_of_the_error_rate_and_stops_at_a_failure():
    def safe(z):
        error = OutputError(-np.array(z, float), lambda chance: np.full((2, len(z)), stats.norm.isf(chance)))
        question = Question(limits=(Limit("wait", 1, 0.0),), safest_first=True)
        return question.feasibility({"wait": error}, np.zeros(len(z)), len(z)).safe.tolist()

    # 1.88 is the normal quantile at 0.03, and 3.02 is that at 0.005 / 4.
    assert safe([1.89, 1.89, 1.87, 1.89]) == [True, True, False, False]
    assert safe([1.0, 3.0, 3.05, 2.0]) == [False, False, True, False]
