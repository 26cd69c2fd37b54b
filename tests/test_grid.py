"""A Grid is the list of its allowed combinations to every procedure, and a runner can run one of any size."""

import itertools
import pickle
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kinds import MEAN
from scipy import stats
from test_input_kinds import first_fit, stream_of

import rsiu
from rsiu.simulation.problem import setup_of, unlisted_setup
from rsiu.simulation.runner import Runner

Outputs = namedtuple("Outputs", "wait")
Plain = namedtuple("Plain", "size speed")
SMALL = rsiu.Grid(size=range(2, 6), speed=[3, 1], where=lambda d: d.size != 3 and d.size * d.speed > 2)
LISTED = [Plain(2, 3), Plain(4, 1), Plain(4, 3), Plain(5, 1), Plain(5, 3)]
HUGE = rsiu.Grid(servers=range(1, 10**12), pace=[2, 0.5], rota=["late", "early"])
LIMITED = {"goal": "min", "output": "cost", "at_most": {"wait": 6}}


def profit(design, inputs, rng):
    order = design.size * design.speed
    return order * (2 * inputs.x.draw(14).mean() - order)


def by_hand(asker):
    runs = asker()
    return runs.assign(output=[d.size * d.speed + seed / 2**33 for d, seed in zip(runs.design, runs.seed, strict=True)])


def compared_by_hand(problem, path):
    comparison = rsiu.Comparison(problem, 5, rng=1)
    return comparison.tell(by_hand(comparison.ask))


def saved_and_loaded(problem, path):
    selection = rsiu.StreamingSelection(problem, 10, rng=1)
    selection.update({})
    selection.save(path)
    return rsiu.StreamingSelection.load(path, problem).update(stream_of("posterior")[0])


def resumed(problem, path):
    rsiu.compare(problem, 10, rng=1, checkpoint=path)
    return rsiu.compare(problem, 10, checkpoint=path)


def on_scenarios(problem):
    return problem.with_inputs(x=first_fit("scenarios"))


PROCEDURES = {
    "compare": lambda p, path: rsiu.compare(p, 10, rng=1),
    "compare in rounds": lambda p, path: rsiu.compare(p, budget=400, rng=1),
    "against": lambda p, path: rsiu.compare(p, 10, rng=1).against((4, 3)),
    "Comparison": compared_by_hand,
    "select": lambda p, path: rsiu.select(p, stream_of("posterior"), 10, rng=1),
    "save and load": saved_and_loaded,
    "checkpoint": resumed,
    "quantify": lambda p, path: rsiu.quantify(p, 10, rng=1),
    "StreamingQuantification": lambda p, path: rsiu.StreamingQuantification(p, 20, draws=80, rng=1).update({}),
    "allocate": lambda p, path: rsiu.allocate(p, stages=1, replications=80, rng=1),
    "plan_budget": lambda p, path: rsiu.plan_budget(p, 10, run_cost=1, costs={}, total_budget=99, rng=1).replications,
    "hedge": lambda p, path: rsiu.hedge(p, 200, risk="mean", rng=1),
    "most_probable_best": lambda p, path: rsiu.most_probable_best(p, 200, draws=5, rng=1),
    "select_robust": lambda p, path: rsiu.select_robust(on_scenarios(p), delta=9, rng=1),
    "winner_map": lambda p, path: rsiu.winner_map(p, 2, x="x.mean", y="x.sd", points=2, rng=1),
    "study": lambda p, path: rsiu.study(
        lambda problem, rng: rsiu.compare(problem, 5, rng=rng), p, runs=2, truth_replications=200, rng=1
    ),
    "kn": lambda p, path: rsiu.classical.kn(p, delta=5, rng=1),
    "rinott": lambda p, path: rsiu.classical.rinott(p, delta=20, rng=1),
    "ocba": lambda p, path: rsiu.classical.ocba(p, 80, rng=1),
    "knowledge_gradient": lambda p, path: rsiu.optimize.knowledge_gradient(p, 8, rng=1).history,
}


@pytest.mark.parametrize("name", PROCEDURES)
def test_a_small_grid_gives_what_the_list_of_its_designs_does(name, tmp_path):
    found, expected = (
        PROCEDURES[name](rsiu.Problem(profit, designs, {"x": first_fit("posterior")}, goal="max"), tmp_path / file)
        for designs, file in ((SMALL, "grid"), (LISTED, "list"))
    )
    tables = [pd.DataFrame(getattr(one, "table", one)) for one in (found, expected)]
    pd.testing.assert_frame_equal(*tables, check_names=False, check_exact=True)
    assert getattr(found, "best", None) == getattr(expected, "best", None)
    assert "Design(" not in str(found) or name == "knowledge_gradient"


def test_a_result_keeps_the_names_of_the_fields():
    result = rsiu.compare(rsiu.Problem(profit, SMALL, {"x": stats.norm(MEAN)}, goal="max"), 30, rng=1)
    assert repr(result.best) == "Design(size=4, speed=3)"
    assert str(result).startswith("Best design: (size=4, speed=3) (certified)")
    assert result.table.reset_index().query("in_subset")[["size", "speed"]].to_numpy().tolist() == [[4, 3]]
    assert result.table.loc[result.best, "in_subset"]


@pytest.mark.parametrize("levels", [[3], [1, 2], [None, 2], ["a", 2.5], [(1, 2), (3, 4)], [[1], [1, 2]], [True, False]])
def test_any_levels_reach_the_simulator_and_the_report_as_they_are(levels):
    def simulate(design, inputs, rng):
        return levels.index(design.level) + rng.normal(0, 0.01)

    result = rsiu.compare(rsiu.Problem(simulate, rsiu.Grid(level=levels), {}, goal="min"), 20, rng=1)
    assert repr(result.best.level) == repr(levels[0])
    assert f"(level={levels[0]!r})" in str(result)
    assert len(result.against(result.best)) == len(levels) - 1


def test_a_grid_is_listed_only_when_it_must_be_and_then_once():
    asked = []
    grid = rsiu.Grid(a=[1, 2], where=lambda d: not asked.append("where"))
    problem = rsiu.Problem(None, grid, {}, computed={"cost": lambda d: asked.append("cost") or d.a}, **LIMITED)
    assert (problem.designs, asked) == (grid, [])
    assert setup_of(problem).computed["cost"].tolist() == [1, 2]
    setup_of(problem.with_inputs())
    assert asked == ["where", "where", "cost", "cost"]


def test_levels_are_plain_and_ordered_if_they_can_be():
    sizes = ["small", "medium", "large"]
    grid = rsiu.Grid(
        a=np.array([3, 1, 3]),
        b=range(9, 0, -4),
        c=[2, 0.5],
        d=pd.Categorical(["large", "small"], sizes, ordered=True),
        e=pd.CategoricalDtype(sizes, ordered=True),
        f=["y", "x", "y"],
        g=np.array([True, False]),
    )
    expected = [[1, 3], range(1, 13, 4), [0.5, 2.0], ["small", "large"], sizes, ["y", "x"], [True, False]]
    assert repr(list(grid._lattice.levels.values())) == repr(expected)
    assert grid._lattice.ordered == (True,) * 5 + (False,) * 2


LEVELS = st.lists(st.integers(-9, 9), min_size=1, max_size=4) | st.lists(st.text("ab"), min_size=1, max_size=3)


@given(st.lists(LEVELS, min_size=1, max_size=4))
def test_listing_and_indexing_agree_with_the_product(axes):
    every = list(itertools.product(*(sorted(set(one)) for one in axes)))
    allowed = set(every[::2])
    grid = rsiu.Grid(where=allowed.__contains__, **{f"f{i}": one for i, one in enumerate(axes)})
    rows = grid._lattice.listed(len(every))
    designs = [grid._lattice.design(row) for row in rows]
    assert (sorted(designs), grid._lattice.listed(len(every) - 1)) == (every[::2], None)
    for form in (tuple, lambda design: design, lambda design: dict(reversed(design._asdict().items()))):
        assert [list(grid._lattice.indices(form(design))) for design in designs] == rows.tolist()


def test_a_level_of_a_huge_grid_is_found_at_once():
    assert HUGE._lattice.size == 4 * (10**12 - 1)
    assert HUGE._lattice.indices({"servers": 1e11, "pace": 0.7 - 0.2, "rota": "early"}) == (10**11 - 1, 0, 1)


def test_a_design_is_the_same_after_pickling():
    design = HUGE._lattice.design([4, 0, 1])
    for module in (pickle, cloudpickle):
        assert type(again := module.loads(module.dumps(design))) is type(design)
        assert again == design


def listed(grid):
    return setup_of(rsiu.Problem(profit, grid, {}, goal="min"))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (rsiu.Grid, ValueError, "Grid is empty"),
        (lambda: rsiu.Grid(a=[]), ValueError, "a has no levels"),
        (lambda: rsiu.Grid(a=range(3, 1)), ValueError, "a has no levels"),
        (lambda: rsiu.Grid(a=range(10**30)), ValueError, "longer step"),
        (lambda: rsiu.Grid(**{"two words": [1]}), ValueError, "design.NAME"),
        (lambda: rsiu.Grid(**{"class": [1]}), ValueError, "design.NAME"),
        (lambda: rsiu.Grid(_a=[1]), ValueError, "design.NAME"),
        (lambda: rsiu.Grid(a="abc"), TypeError, r"a=\['abc'\]"),
        (lambda: rsiu.Grid(a=3), TypeError, r"a=\[3\]"),
        (lambda: rsiu.Grid(a={"x": 1}), TypeError, "list or a range"),
        (lambda: rsiu.Grid(a=np.array([1, np.nan])), ValueError, "NaN"),
        (lambda: rsiu.Grid(a=[1], where=["here", "there"]), TypeError, "where must be a function"),
        (lambda: listed(rsiu.Grid(a=[1, 2], where=lambda d: d.a > 2)), ValueError, "where allows none of .* 2"),
        (lambda: listed(rsiu.Grid(a=[1], where=lambda d: d.b)), ValueError, r"where raised AttributeError on \(a=1\)"),
        (lambda: listed(rsiu.Grid(a=[1], where=lambda d: None)), ValueError, "where returned None"),
        (lambda: listed(HUGE), ValueError, r"3,999,999,999,996 combinations.*rsiu\.search"),
        (lambda: HUGE._lattice.indices((1.5, 2, "late")), ValueError, r"servers is 1.5, and its levels are range\(1, "),
        (lambda: HUGE._lattice.indices((1, 2, "noon")), ValueError, "rota is 'noon'"),
        (lambda: HUGE._lattice.indices({"servers": 1}), ValueError, "each of servers, pace, rota"),
    ],
)
def test_bad_input_gets_a_clear_error(call, error, message):
    with pytest.raises(error, match=message):
        call()


def queue(design, inputs, rng):
    return Outputs(inputs.x.draw() / design.servers + design.pace + (design.rota == "late"))


POINTS = np.array([[1, 0, 0], [10**11 - 1, 1, 1]], float)
AT_POINTS = [(2, 0.5, "late"), (10**11, 2.0, "early")]


def huge_runner(simulator=queue, grid=HUGE, **options):
    problem = rsiu.Problem(simulator, grid, {"x": stats.expon()}, computed={"cost": lambda d: 3 * d.servers}, **LIMITED)
    return Runner(unlisted_setup(problem), 1, continuous=True, takes_limits=True, **options)


def run(runner, points=None):
    request = runner.grid(runner.setup.distributions, 0, np.array([0, 1]), np.arange(4))
    return runner.run([request._replace(points=points)])[0]


@pytest.mark.parametrize("way", ["plain", "compiled", "workers", "executor"])
def test_a_runner_takes_the_points_of_a_huge_grid(way):
    draws = run(Runner(rsiu.Problem(lambda d, i, r: i.x.draw(), [0, 1], {"x": stats.expon()}, goal="max"), 1)).outputs
    with ThreadPoolExecutor(2) as threads:
        options = {"workers": {"workers": 2}, "executor": {"executor": threads}}.get(way, {})
        # A lambda goes to workers by value, which spares them the import of this file.
        plain = lambda d, inputs, rng: {"wait": inputs.x.draw() / d.servers + d.pace + (d.rota == "late")}  # noqa: E731
        runner = huge_runner(numba.njit(queue) if way == "compiled" else plain, **options)
        for order in ([0, 1], [1, 0]):
            block = run(runner, POINTS[order])
            assert block.named["wait"] == pytest.approx((draws / [2, 1e11] + [1.5, 2])[:, order])
            assert (
                block.named["cost"].tolist() == (-block.outputs).tolist() == [np.array([6, 3e11])[order].tolist()] * 4
            )


def test_a_box_has_computed_outputs_too():
    def simulate(x, inputs, rng):
        return {"wait": x[0]}

    problem = rsiu.Problem(simulate, rsiu.Box(0, [9, 9]), {}, computed={"cost": np.sum}, **LIMITED)
    runner, points = Runner(problem, 1, continuous=True, takes_limits=True), np.array([[1.0, 2], [4, 5]])
    for block in (run(runner, points), run(Runner(runner.setup.with_designs(points), 1, takes_limits=True))):
        assert (block.named["wait"][0].tolist(), block.named["cost"][0].tolist()) == ([1, 4], [3, 9])


def test_a_failure_names_the_design():
    with pytest.raises(rsiu.SimulatorError, match=r"Design\(servers=100000000000, pace=2.0, rota='early'\)") as caught:
        run(huge_runner(lambda d, inputs, rng: {"wait": 1 / (d.pace - 2)}), POINTS)
    assert caught.value.design == AT_POINTS[1]
    with pytest.raises(ZeroDivisionError):
        caught.value.repeat()


def test_levels_that_cannot_be_compiled_are_refused_before_any_run():
    with pytest.raises(TypeError, match="one type that Numba knows"):
        huge_runner(numba.njit(queue), rsiu.Grid(servers=range(9), rota=["late", "early", None]))


def test_a_checkpoint_serves_a_huge_grid_and_no_other(tmp_path):
    def waits(simulator):
        runner = huge_runner(simulator, checkpoint=tmp_path / "run")
        return [run(runner, points).named["wait"].tolist() for points in (POINTS, POINTS[::-1])]

    def counting(design, inputs, rng):
        calls.append(design)
        return queue(design, inputs, rng)

    calls = []
    first = waits(counting)
    assert (first[1], len(calls)) == ([row[::-1] for row in first[0]], 16)
    assert waits(counting) == first
    assert len(calls) <= 16 + 4  # each design's least and greatest output, to see that they repeat
    with pytest.raises(ValueError, match=r"different problem.*designs"):
        huge_runner(grid=rsiu.Grid(servers=range(10**12), pace=[2, 0.5], rota=["late"]), checkpoint=tmp_path / "run")
