"""A refusal names only calls that take the same problem. Every procedure is tried on every problem."""

import inspect
import itertools
import re
from functools import cache, partial

import numpy as np
import pytest
from kinds import FIRST, KINDS

import rsiu
from rsiu import classical, optimize


class ReachedTheSimulator(BaseException):
    """Not an Exception, so no procedure catches it."""


def stop(design, inputs, rng):
    raise ReachedTheSimulator


def first_data(problem):
    """Without any, a solver that counts its steps by the data takes none."""
    return {name: [4, 9] for name, model in problem.inputs.items() if getattr(model, "n", None) == 0}


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    """The knowledge gradient refits each input hundreds of times before its first run."""
    monkeypatch.setattr("rsiu.optimize._knowledge.beliefs._DRAWS", 8)


BUDGET = 10**5
# Each goes as far as its first run. The other arguments suit every problem here.
CALLS = {
    "compare": lambda p: rsiu.compare(p, 2),
    "Comparison": lambda p: rsiu.Comparison(p, 2).ask(),
    "select": lambda p: rsiu.select(p, [{}], 2),
    "StreamingSelection": lambda p: rsiu.StreamingSelection(p, 2).ask({}),
    "quantify": lambda p: rsiu.quantify(p, 2),
    "StreamingQuantification": lambda p: rsiu.StreamingQuantification(p, 2, draws=80).update({}),
    "allocate": lambda p: rsiu.allocate(p, stages=1, replications=BUDGET),
    "plan_budget": lambda p: rsiu.plan_budget(p, 2, run_cost=1, costs={}, pcs=0.9),
    "hedge": lambda p: rsiu.hedge(p, BUDGET, risk="mean", draws=2),
    "most_probable_best": lambda p: rsiu.most_probable_best(p, BUDGET, draws=2, initial=2),
    "select_robust": lambda p: rsiu.select_robust(p, delta=1, initial=2),
    "winner_map": lambda p: rsiu.winner_map(p, 1, x="x.mean", y="x.sd", points=2),
    "study": lambda p: rsiu.study(partial(rsiu.compare, replications=2), p, runs=2, truth_replications=200),
    "search": lambda p: rsiu.search(p, 1000),
    "kn": lambda p: classical.kn(p, delta=1, initial=2),
    "ocba": lambda p: classical.ocba(p, BUDGET, initial=2),
    "rinott": lambda p: classical.rinott(p, delta=1, initial=2),
    "knowledge_gradient": lambda p: optimize.knowledge_gradient(p, 10),
    "minibatch_spsa": lambda p: optimize.minibatch_spsa(p, 10, start=1, draws=2),
    "streaming_sa": lambda p: optimize.streaming_sa(p, [first_data(p)], start=1),
    "StreamingSA": lambda p: optimize.StreamingSA(p, start=1).update(first_data(p)),
    "bayesian_sgd": lambda p: optimize.bayesian_sgd(p, [{}], start=1, draws=2),
    "BayesianSGD": lambda p: optimize.BayesianSGD(p, start=1, draws=2).update({}),
}

DESIGNS = {
    "numbers": [1, 2],
    "words": ["a", "b"],
    "one design": [1],
    "small Grid": rsiu.Grid(a=[1, 2], b=[1, 2], where=lambda d: d.a <= d.b),
    "Grid of words": rsiu.Grid(a=["x", "y"]),
    "huge Grid": rsiu.Grid(a=range(10**6), b=range(10**6)),
    "Box": rsiu.Box(0, 2),
}
QUESTIONS = {
    "no limit": {},
    "limit": {"output": "cost", "at_most": {"wait": 1}},
    "limit and computed": {"output": "cost", "at_most": {"wait": 1}, "computed": {"cost": lambda design: 1.0}},
}


@cache
def inputs_of(name):
    if name in KINDS:
        return {"x": KINDS[name].first_fit(KINDS[name].data(FIRST))}
    return OTHER_INPUTS[name]()


OTHER_INPUTS = {
    "none": dict,
    "prior": lambda: {"x": rsiu.posterior([], "exponential", prior={"shape": 3, "scale": 20})},
    "regimes": lambda: {
        "x": rsiu.fit_regimes(np.random.default_rng(0).normal(np.repeat([0, 9, 0], 20)), draws=2, sweeps=20, rng=0)
    },
    "fit and scenarios": lambda: {"x": inputs_of("empirical")["x"], "y": inputs_of("scenarios")["x"]},
    "posterior and scenarios": lambda: {"x": inputs_of("posterior")["x"], "y": inputs_of("scenarios")["x"]},
}


# These get every kind of designs and question, since the procedures tell them apart.
UNLIKE_THE_REST = {"empirical", "posterior", "scenarios", "known", "prior", "regimes", "fit and scenarios"}
# These ignore the inputs' error, or choose no design.
NEVER_ADVISED = {"kn", "ocba", "rinott", "study", "StreamingQuantification"}


def refusal(call, problem):
    """The message, or None if the call takes the problem."""
    try:
        call(problem)
    except ReachedTheSimulator:
        pass
    except (TypeError, ValueError) as error:
        return str(error)
    return None


@cache
def named_in(message):
    """The procedures that a message names. A plain word counts only as rsiu.NAME, or after "use", "call" or "see"."""
    named = set()
    for name in CALLS:
        before = (
            r"(rsiu\.|classical\.|\b([Uu]se|[Cc]all|[Ss]ee|or) |, )" if name.isalpha() and name.islower() else r"\b"
        )
        if re.search(rf"{before}{name}\b", message):
            named.add(name)
    return named


def check(problem):
    refusals = {name: refusal(call, problem) for name, call in CALLS.items()}
    too_long = refusal(lambda p: optimize.knowledge_gradient(p, BUDGET), problem)
    for name, message in [*refusals.items(), ("knowledge_gradient", too_long)]:
        for other in named_in(message or "") - {name}:
            assert refusals[other] is None, f"{name} says: {message}\nbut {other} says: {refusals[other]}"
        if message and "No procedure" in message:
            assert {other for other in CALLS if refusals[other] is None} <= NEVER_ADVISED, message
    # compare is the first call that a user tries, so it must lead to one that works, if there is one.
    assert refusals["compare"] is None or named_in(refusals["compare"]) or "No procedure" in refusals["compare"]
    return refusals


def test_every_procedure_that_takes_a_problem_is_tried():
    public = [getattr(module, name) for module in (rsiu, classical, optimize) for name in module.__all__]
    called = [one for one in public if inspect.isfunction(one) or "__init__" in vars(one)]
    assert {one.__name__ for one in called if "problem" in inspect.signature(one).parameters} == CALLS.keys()


def test_the_names_in_a_message_are_found():
    assert named_in("Use compare, select or plan_budget, on a Comparison.") == {
        *("compare", "select", "plan_budget", "Comparison")
    }
    assert named_in("See rsiu.hedge and rsiu.optimize.minibatch_spsa; nothing to search.") == {
        "hedge",
        "minibatch_spsa",
    }


@pytest.mark.filterwarnings("ignore::rsiu.InputWarning")
@pytest.mark.parametrize("inputs", [*KINDS, *OTHER_INPUTS])
def test_a_refusal_names_only_calls_that_take_the_problem(inputs):
    cases = [(stop, "huge Grid", "limit"), (stop, "Box", "no limit"), (None, "numbers", "no limit")]
    if inputs in UNLIKE_THE_REST:
        cases = itertools.product([stop, None], DESIGNS, QUESTIONS)
    for simulator, designs, question in cases:
        check(rsiu.Problem(simulator, DESIGNS[designs], inputs_of(inputs), goal="min", **QUESTIONS[question]))


@pytest.mark.parametrize("inputs", ["known", "scenarios"])
@pytest.mark.parametrize("simulator", [stop, None])
def test_a_refusal_of_a_long_list_names_only_calls_that_take_it(inputs, simulator):
    problem = rsiu.Problem(simulator, range(10_001), inputs_of(inputs), goal="min")
    for name in ("kn", "select_robust"):
        message = refusal(CALLS[name], problem)
        assert "at most" in message
        assert all(refusal(CALLS[other], problem) is None for other in named_in(message) - {name}), message


@pytest.mark.parametrize("designs", ["huge Grid", "Box"])
def test_a_limit_on_designs_that_are_not_listed_leads_to_search(designs):
    problem = rsiu.Problem(
        stop, DESIGNS[designs], inputs_of("empirical"), goal="min", **QUESTIONS["limit and computed"]
    )
    for name, message in check(problem).items():
        assert name == "search" or named_in(message) == {"search"}, name
