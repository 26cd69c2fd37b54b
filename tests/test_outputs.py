"""Several named outputs from one run."""

import pickle
from functools import partial
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd
import pytest
import stored
from scipy import stats
from support import quiet_fit
from test_saving import PROCEDURES

import rsiu

DATA = np.random.default_rng(0).exponential(10, 300)


class Day(NamedTuple):
    sold: float
    profit: float
    short: bool
    order: int


def day(order, inputs, rng):
    demand = inputs.demand.draw(1 + int(rng.random() < 0.1) * 5)[0]
    return Day(min(order, demand), 5 * min(order, demand) - 2 * order, demand > order, order)


def problem_of(simulator, family="auto", **options):
    options = {"goal": "max", "output": "profit"} | options
    return rsiu.Problem(simulator, [5, 9, 13], {"demand": quiet_fit(DATA, family)}, **options)


def only(name):
    return lambda *arguments: getattr(day(*arguments), name)


def test_every_container_gives_what_one_number_does():
    plain = rsiu.compare(problem_of(only("profit"), output=None), 200, rng=1)
    for simulator in (day, numba.njit(day), lambda *a: day(*a)._asdict(), lambda *a: pd.Series(day(*a)._asdict())):
        result = rsiu.compare(problem_of(simulator), 200, rng=1)
        assert result.table.equals(plain.table)
        assert result.replications == plain.replications == 600
        assert list(result.outputs.columns.unique(0)) == list(Day._fields)
        assert result.outputs["profit"].to_numpy() == pytest.approx(plain.outputs["output"].to_numpy())
    assert pickle.loads(pickle.dumps(result)).against(5).equals(plain.against(5))
    assert rsiu.compare(problem_of(numba.njit(day)), 200, rng=1, workers=2).outputs.equals(result.outputs)


@pytest.mark.parametrize("common", [True, False])
@pytest.mark.parametrize(("family", "gradient"), [("auto", "auto"), ("gamma", "differences"), ("auto", "reruns")])
def test_an_outputs_interval_is_that_of_quantifying_it_alone(family, gradient, common):
    options = {"family": family, "common_random_numbers": common, "goal": "min"}
    for procedure in (rsiu.compare, rsiu.quantify):
        result = procedure(problem_of(day, **options), 100, gradient=gradient, rng=1)
        alone = rsiu.quantify(problem_of(only("sold"), output=None, **options), 100, gradient=gradient, rng=1)
        assert result.outputs["sold"].iloc[:, :3].to_numpy() == pytest.approx(alone.table.iloc[:, :3].to_numpy())
        assert result.replications == alone.replications
        assert result.outputs["order"].to_numpy().tolist() == [[order] * 3 + [0] for order in (5, 9, 13)]


@pytest.mark.parametrize("name", PROCEDURES)
def test_every_procedure_takes_them_and_resumes_and_only_some_take_limits(name, tmp_path):
    def both(order, inputs, rng):
        return {"order": order, "profit": stored.profit(order, inputs, rng)}

    one = stored.problem()
    several = partial(rsiu.Problem, both, one.designs, one.inputs, goal=one.goal, output="profit")
    run = partial(PROCEDURES[name], rng=1)
    alone = run(one)
    for _ in range(2):
        result = run(several(), checkpoint=tmp_path / "run")
        assert (result.table.equals(alone.table), result.replications) == (True, alone.replications)
        assert result.outputs["order", "mean"].tolist() == pytest.approx(list(one.designs))
    if name not in ("select", "compare", "quantify", "allocate", "plan_budget"):
        with pytest.raises(ValueError, match="can't honour"):
            run(several(at_most={"order": 9}))


def test_a_checkpoint_serves_another_goal_and_notices_a_change_to_any_output(tmp_path):
    def counted(order, inputs, rng):
        calls.append(order)
        found = day(order, inputs, rng)
        return found._replace(short=found.short + offset[0])

    calls, offset, run = [], [0], partial(rsiu.compare, replications=100, rng=1, checkpoint=tmp_path / "run")
    run(problem_of(counted))
    other = {"output": "order", "goal": "min", "at_most": {"short": 0.45}}
    assert run(problem_of(counted, **other)).table.equals(run(problem_of(day, **other), checkpoint=None).table)
    assert len(calls) <= 306
    with pytest.raises(ValueError, match="no output 'waste'"):
        run(problem_of(counted, output="waste"))
    offset[0] = 1
    with pytest.raises(ValueError, match="different problem"):
        run(problem_of(counted, **other))


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA, "absent"])
def test_a_reported_output_may_be_missing_and_is_marked(gap):
    def gappy(order, inputs, rng):
        found = day(order, inputs, rng)._asdict()
        seen.append((order, found["short"]))
        if order == 13 or found["short"]:
            return found | {"lost": 2.0}
        return found if gap is not pd.NA and gap == "absent" else found | {"lost": gap}

    for run in (partial(rsiu.compare, replications=50), partial(rsiu.select, stream=[{}, {}], replications=25)):
        seen = []
        result = run(problem_of(gappy, "exponential"), rng=1)  # a family needs no reruns here
        lost = result.outputs["lost"]
        assert lost["missing"].tolist() == [seen.count((5, False)), seen.count((9, False)), 0]
        assert (lost["mean"].tolist(), lost["lower"].isna().tolist()) == ([2, 2, 2], [True, True, False])
        assert "lacked an output: lost" in result.warnings[-1]
    with pytest.raises(rsiu.SimulatorError, match="'lost'"):
        rsiu.compare(problem_of(gappy, at_most={"lost": 3}), 50, rng=1)


@pytest.mark.parametrize(
    ("simulator", "options", "message"),
    [
        (day, {"output": None}, "output='cost'"),
        (numba.njit(day), {"output": None}, "sold, profit, short, order.*output='cost'"),
        (day, {"output": "gain"}, "no output 'gain', only 'sold'"),
        (numba.njit(day), {"at_least": {"gain": 1}}, "no output 'gain', only 'sold'"),
        (only("profit"), {}, "needs a dict"),
        (numba.njit(lambda order, inputs, rng: (1.0, 2.0)), {}, "needs a named tuple"),
        (numba.njit(lambda order, inputs, rng: Day(np.inf, 1.0, True, 1)), {"at_most": {"sold": 1}}, "inf for 'sold'"),
        (lambda *a: {"profit": 1, "note": "fine"}, {}, "'fine' for 'note'"),
        (lambda *a: {"profit": 1, 2: 3}, {}, "must be text"),
    ],
)
def test_faulty_outputs_are_named(simulator, options, message):
    with pytest.raises(rsiu.SimulatorError, match=message):
        rsiu.compare(problem_of(simulator, **options), 10, rng=1)


def made(runs):
    demand = runs["demand.mean"] * stats.expon.ppf((runs["seed"] + 0.5) / 2**31)
    return runs.assign(
        profit=5 * np.minimum(runs["design"], demand) - 2 * runs["design"], short=demand > runs["design"]
    )


def test_they_can_be_told_in_parts_as_tables_or_dicts_and_saved(tmp_path):
    problem = problem_of(None, "exponential", at_most={"short": 0.5})
    whole, parts = (rsiu.StreamingSelection(problem, 2000, rng=1) for _ in range(2))
    runs = made(whole.ask({})).assign(note="fine", extra=1.0)
    whole.tell(runs)
    parts.ask({})
    with pytest.raises(ValueError, match=r"Run 1.*'short' is missing"):
        parts.tell({1: {"profit": 2.0}})
    parts.tell(runs[:50].set_index("run")[["profit", "short", "extra"]].to_dict("index"))
    parts.save(tmp_path / "run")
    result = rsiu.StreamingSelection.load(tmp_path / "run", problem).tell(runs[50:])
    assert result.outputs.equals(whole.result.outputs)
    assert list(result.outputs.columns.unique(0)) == ["profit", "short", "extra"]
    assert result.outputs["short", "mean"].tolist() == pytest.approx(
        np.exp(-np.array([5, 9, 13]) / DATA.mean()), abs=0.04
    )
    with pytest.raises(ValueError, match="output, at_most, at_least, tolerance or computed"):
        rsiu.StreamingSelection.load(tmp_path / "run", problem_of(None, "exponential", at_most={"short": 0.6}))
