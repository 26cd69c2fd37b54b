"""What every kind of input must do, through the public names alone. The kinds are listed in kinds.py."""

from functools import cache, partial
from types import SimpleNamespace

import numba
import numpy as np
import pandas as pd
import pytest
from kinds import FIRST, KINDS, MEAN, PERIOD, VARIANCE

import rsiu

DESIGNS = (4.0, MEAN, 16.0)
CLOSE_DESIGNS = (4.0, MEAN - 0.05, MEAN + 0.05)  # no stream here is long enough to part the last two
TWINS = {"one": MEAN, "its twin": MEAN}
STAGES, BATCH = 2, 105
SIZE = FIRST + STAGES * BATCH


def for_kinds(wanted=lambda kind: True):
    return pytest.mark.parametrize("name", [name for name, kind in KINDS.items() if wanted(kind)])


streamed_kinds = for_kinds(lambda kind: "select" in kind.procedures)
estimated_kinds = for_kinds(lambda kind: kind.has_error)


def profit(design, inputs, rng):
    """Its mean is design * (2 * MEAN - design), which is largest at MEAN."""
    return design * (2 * inputs.x.draw(14).mean() - design)


def steady_profit(design, inputs, rng):
    """The same, with little enough noise for five runs of each design to rank them."""
    return design * (2 * inputs.x.draw(700).mean() - design)


@cache
def first_fit(name):
    return KINDS[name].first_fit(KINDS[name].data(SIZE))


@cache
def stream_of(name):
    return KINDS[name].batches(KINDS[name].data(SIZE), STAGES, BATCH)


def problem_of(name, simulator=profit, designs=DESIGNS):
    return rsiu.Problem(simulator, designs, {"x": first_fit(name)}, goal="max")


def select(name, stages=STAGES, **options):
    # A lambda goes to workers by value, which spares them the import of this file.
    problem = problem_of(
        name, lambda design, inputs, rng: design * (2 * inputs.x.draw(14).mean() - design), CLOSE_DESIGNS
    )
    return rsiu.select(problem, stream_of(name)[:stages], 30, max_stages=STAGES, rng=1, **options)


plain_selection = cache(select)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.table, expected.table, rtol=1e-9)
    assert str(found) == str(expected)


def best_by_hand(problem, name):
    """The outside program sees only the runs and the samples, whose parameters must carry the input's error."""
    comparison = rsiu.Comparison(rsiu.Problem(None, DESIGNS, problem.inputs, goal="max"), 40, rng=1)
    runs = comparison.ask()
    if "x.edges[0]" in runs and "x.sample" in runs:
        lists = comparison.samples().groupby("sample")["value"]
        totals = lists.size()
        rates = {
            name: np.mean([totals.get(f"x.period[{k:.0f}]", 0) for k in lists.get_group(name)]) / PERIOD
            for name in runs["x.sample"].unique()
        }
        means = 1 / runs["x.sample"].map(rates)
    elif "x.sample" in runs:
        means = runs["x.sample"].map(comparison.samples().groupby("sample").mean().mean(axis=1))
    else:
        fields = {column.removeprefix("x.").partition("[")[0] for column in runs if column.startswith("x.")}
        columns = {field: runs.filter(regex=rf"^x\.{field}(\[|$)").to_numpy() for field in fields}
        rows = [{field: values[run] for field, values in columns.items()} for run in range(len(runs))]
        means = np.array([KINDS[name].mean_of(SimpleNamespace(**row)) for row in rows])
    result = comparison.tell(runs.assign(output=runs["design"] * (2 * means + runs["seed"] / 2**35 - runs["design"])))
    if KINDS[name].has_error:
        assert 0.5 < result.variance["x"].iloc[0] / (12**2 * VARIANCE / FIRST) < 2
    return result.best


def largest_mean(result):
    return result.table["mean"].idxmax()


def plans_a_sure_selection(problem, name):
    costs = {"x": 1} if KINDS[name].observe else {}
    plan = rsiu.plan_budget(problem, 30, run_cost=1, costs=costs, total_budget=500, rng=1)
    return plan.pcs > 0.99 and 0 < plan.cost <= 500


def always_right(problem, procedure, **options):
    true_means = [design * (2 * MEAN - design) for design in DESIGNS]
    return rsiu.study(procedure, problem, runs=2, true_means=true_means, rng=1, **options).pcs == 1


def quantified_in_a_stream(problem, name):
    return rsiu.StreamingQuantification(problem, 50, draws=100, rng=1).update(stream_of(name)[0])


# Each takes a problem and the name of its input's kind, and says whether it gave the right answer.
PROCEDURES = {
    "compare": lambda p, name: rsiu.compare(p, 30, rng=1).subset == [MEAN],
    "compare by reruns": lambda p, name: rsiu.compare(p, 20, gradient="reruns", rng=1).best == MEAN,
    "search": lambda p, name: rsiu.search(problem_of(name, designs=range(-30, 60, 10)), 150, rng=1).best == MEAN,
    "Comparison": lambda p, name: best_by_hand(p, name) == MEAN,
    "quantify": lambda p, name: largest_mean(rsiu.quantify(p, 30, rng=1)) == MEAN,
    "quantify by bootstrap": lambda p, name: (
        largest_mean(rsiu.quantify(p, 4, method="bootstrap", resamples=10, rng=1)) == MEAN
    ),
    "select": lambda p, name: rsiu.select(p, stream_of(name), 30, rng=1).subset == [MEAN],
    "select by seiu-mcb": lambda p, name: rsiu.select(p, stream_of(name), 30, method="seiu-mcb", rng=1).best == MEAN,
    "allocate": lambda p, name: rsiu.allocate(p, stages=2, replications=40, stream=stream_of(name), rng=1).best == MEAN,
    "plan_budget": plans_a_sure_selection,
    "study": lambda p, name: always_right(p, partial(rsiu.compare, replications=10)),
    "study of a stream": lambda p, name: always_right(p, partial(rsiu.select, replications=10, max_stages=2), batch=14),
    "hedge": lambda p, name: rsiu.hedge(p, 300, risk="mean", rng=1).best == MEAN,
    "most_probable_best": lambda p, name: rsiu.most_probable_best(p, 300, draws=5, rng=1).best == MEAN,
    "select_robust": lambda p, name: rsiu.select_robust(p, delta=5, rng=1).best == MEAN,
    "StreamingQuantification": lambda p, name: largest_mean(quantified_in_a_stream(p, name)) == MEAN,
    "knowledge_gradient": lambda p, name: (
        rsiu.optimize.knowledge_gradient(problem_of(name, steady_profit), 16, initial=15, rng=1).x == MEAN
    ),
    "ocba": lambda p, name: rsiu.classical.ocba(p, budget=90, rng=1).best == MEAN,
}


@for_kinds()
@pytest.mark.parametrize("procedure", PROCEDURES)
def test_a_procedure_is_right_or_refuses_in_words(name, procedure):
    if procedure in KINDS[name].procedures:
        assert PROCEDURES[procedure](problem_of(name), name)
    else:
        # The message names the input, or a call that makes one of the right kind.
        with pytest.raises((TypeError, ValueError), match=r"'x'|rsiu\.(fit|posterior|scenarios)"):
            PROCEDURES[procedure](problem_of(name), name)


@for_kinds(lambda kind: kind.observe)
def test_updating_equals_refitting(name):
    kind, updated = KINDS[name], first_fit(name)
    for batch in stream_of(name):
        updated = updated.updated(batch["x"])
    refitted = kind.fit(kind.data(SIZE))
    assert (first_fit(name).n, updated.n, refitted.n) == (FIRST, SIZE, SIZE)
    assert (updated.family, updated.warnings) == (refitted.family, refitted.warnings)
    if not kind.has_error:
        assert updated.weights == pytest.approx(refitted.weights)
        return
    for found, expected in zip(updated.params, refitted.params, strict=True):
        assert found == pytest.approx(expected, rel=1e-4)
    # Dependence is measured again only when the data have grown by a quarter.
    assert np.diag(updated.covariance) == pytest.approx(np.diag(refitted.covariance), rel=0.2)


@estimated_kinds
@pytest.mark.parametrize("share_read", [0, 0.5], ids=["draws", "draws and reads params"])
def test_input_error_has_its_closed_form(name, share_read):
    def simulate(design, inputs, rng):
        drawn = inputs.x.draw(14).mean()
        return (drawn + KINDS[name].mean_of(inputs.x.params)) / 2 if share_read else drawn

    # A rerun swaps whole periods of arrivals, so with 400 replications this variance would have an error of 30%.
    replications = 1600 if share_read and first_fit(name).family == "arrivals" else 400
    result = rsiu.quantify(problem_of(name, simulate, [0]), replications, rng=1)
    assert result.table["mean"][0] == pytest.approx(MEAN, abs=4 * np.sqrt(VARIANCE / FIRST))
    # Leaving out the draws or the params would give a quarter of it, and so would ignoring dependence.
    assert 0.5 < result.variance["x"][0] / (VARIANCE / FIRST) < 2


@streamed_kinds
def test_a_limit_with_a_computed_cost_waits_on_the_inputs_error(name):
    """The limit is at design 1's estimate, and well clear of the others'."""

    def simulate(design, inputs, rng):
        return {"load": inputs.x.draw(14).mean() / design}

    def problem(limit):
        asked = {"output": "cost", "computed": {"cost": float}, "at_most": {"load": limit}}
        return rsiu.Problem(simulate, (0.5, 1, 2, 3), {"x": first_fit(name)}, goal="min", **asked)

    edge = rsiu.compare(problem(MEAN), 40, rng=1).outputs["load", "mean"][1]
    for result in (rsiu.compare(problem(edge), 40, rng=1), rsiu.select(problem(edge), [{}], 40, rng=1)):
        assert result.table["feasible"].tolist() == ["no", "unknown", "yes", "yes"]
        assert (result.recommended, result.subset) == (2, [1, 2])
        assert result.table["feasible_chance"].tolist() == pytest.approx([0, 0.5, 1, 1], abs=0.15)


@streamed_kinds
def test_a_stream_may_draw_and_read_params(name):
    def simulate(design, inputs, rng):
        return design * (inputs.x.draw(14).mean() + KINDS[name].mean_of(inputs.x.params) - design)

    assert rsiu.select(problem_of(name, simulate), stream_of(name), 30, rng=1).subset == [MEAN]


def buys(batch):
    """The arguments with which a procedure buys the batch, all at the first purchase."""
    waiting = [batch["x"]]
    return {"collect": {"x": lambda size: waiting.pop() if waiting else []}, "data_budget": 10**6}


# Each takes a problem and one batch. The first word is the procedure.
FED = {
    "select": lambda p, batch: rsiu.select(p, [batch], 10, max_stages=1, rng=1),
    "allocate": lambda p, batch: rsiu.allocate(p, stages=1, replications=20, stream=[batch], rng=1),
    "allocate buying": lambda p, batch: rsiu.allocate(p, stages=1, replications=20, **buys(batch), rng=1),
    "most_probable_best buying": lambda p, batch: rsiu.most_probable_best(p, 100, draws=5, **buys(batch), rng=1),
    "StreamingQuantification": lambda p, batch: rsiu.StreamingQuantification(p, 20, draws=80, rng=1).update(batch),
}


@pytest.mark.parametrize(
    ("name", "fed"),
    [(name, fed) for name, kind in KINDS.items() for fed in FED if kind.observe and fed.split()[0] in kind.procedures],
)
@pytest.mark.parametrize("by", [1, 1.6])
def test_drift_reaches_the_guarantee_of_every_procedure_that_takes_data(name, fed, by, recwarn):
    # Scenarios keep no first data, so for them the change comes within the batch. It is short of a scheduled check.
    kind, size = KINDS[name], 196
    change_at = FIRST if kind.has_error else FIRST + size // 2
    data = kind.data(SIZE, means=np.where(np.arange(SIZE) < change_at, MEAN, by * MEAN))
    problem = rsiu.Problem(profit, TWINS, {"x": kind.first_fit(data)}, goal="max")
    recwarn.clear()
    result = FED[fed](problem, *kind.batches(data, 1, size))
    assert ("x has no drift" in result.guarantee) == ("may not hold" in result.guarantee) == (by > 1)
    for warnings in (result.warnings, [str(one.message) for one in recwarn]):
        assert sum("The data drift" in warning for warning in warnings) == (by > 1)


@for_kinds(lambda kind: kind.observe)
def test_the_knowledge_gradient_buys_data_that_decide_the_choice(name, recwarn):
    """The two designs tie at the first estimate, and the data on sale have a higher mean."""
    kind, first = KINDS[name], first_fit(name)
    waiting = [kind.cut(kind.data(SIZE, 1, 1.2 * MEAN), FIRST, SIZE)]

    def simulate(design, inputs, rng):
        return design * (inputs.x.draw(2800).mean() - tie)

    tie = 0
    tie = rsiu.classical.ocba(problem_of(name, simulate, [1, -1]), budget=40, rng=1).table["mean"][1]
    collect = {"x": lambda size: waiting.pop() if waiting else []}
    problem = problem_of(name, simulate, [-1, 1])
    result = rsiu.optimize.knowledge_gradient(problem, 16, collect=collect, costs={"x": 1e-4}, initial=12, rng=1)
    assert (result.x, result.observations, result.inputs["x"].n) == (1, {"x": SIZE}, first.n + SIZE - FIRST)


def test_a_new_category_does_not_hide_drift():
    world = np.random.default_rng(0)
    first, later = world.choice([1, 2], FIRST, p=[0.9, 0.1]), world.choice([1, 2, 3], FIRST, p=[0.1, 0.8, 0.1])
    problem = rsiu.Problem(profit, TWINS, {"x": rsiu.fit(first, "categorical")}, goal="max")
    assert "may not hold" in rsiu.select(problem, [{"x": later}], 30, max_stages=1, rng=1).guarantee


@streamed_kinds
def test_a_steady_stream_is_counted_and_not_doubted(name):
    result = plain_selection(name)
    assert (result.stages, result.subset) == (STAGES, list(CLOSE_DESIGNS[1:]))
    assert result.observations == ({"x": SIZE} if KINDS[name].observe else {})
    assert "may not hold" not in result.guarantee


@streamed_kinds
def test_saving_and_loading_at_every_stage_changes_nothing(name, tmp_path):
    problem, path = problem_of(name, designs=CLOSE_DESIGNS), tmp_path / "saved"
    rsiu.StreamingSelection(problem, 30, max_stages=STAGES, rng=1).save(path)
    for batch in stream_of(name):
        selection = rsiu.StreamingSelection.load(path, problem)
        selection.update(batch)
        selection.save(path)
    assert_same(rsiu.StreamingSelection.load(path, problem).result, plain_selection(name))


@streamed_kinds
def test_resuming_from_a_checkpoint_changes_nothing(name, tmp_path):
    select(name, stages=1, checkpoint=tmp_path / "checkpoint")
    assert_same(select(name, checkpoint=tmp_path / "checkpoint"), plain_selection(name))


@streamed_kinds
def test_two_workers_change_nothing(name):
    assert_same(select(name, workers=2), plain_selection(name))


def test_compiling_changes_nothing():
    """One simulator takes every kind, since each compilation takes a second. Numba needs their names spelt out."""
    names = {name.replace(" ", "_"): name for name, kind in KINDS.items() if "select" in kind.procedures}
    total = " + ".join(f"inputs.{key}.draw(10).flat[9]" for key in names)
    simulate = eval(f"lambda design, inputs, rng: design * (2 * ({total}) / {len(names)} - design)")
    inputs = {key: first_fit(name) for key, name in names.items()}
    batch = {key: data for key, name in names.items() for data in stream_of(name)[0].values()}
    plain, compiled = (rsiu.Problem(one, CLOSE_DESIGNS, inputs, goal="max") for one in (simulate, numba.njit(simulate)))
    assert_same(rsiu.select(compiled, [batch], 30, rng=1), rsiu.select(plain, [batch], 30, rng=1))


@estimated_kinds
@pytest.mark.parametrize("procedure", ["load", "checkpoint"])
def test_other_first_data_are_refused(name, procedure, tmp_path):
    """They differ in just one observation of every seven, so in just one season."""
    kind, path = KINDS[name], tmp_path / "saved"
    other = kind.first_fit(kind.data(SIZE, means=np.where(np.arange(SIZE) % 7 == 5, 1.3 * MEAN, MEAN)))
    # Its outputs do not depend on the draws, so they can't give the change away.
    problem = problem_of(name, lambda design, inputs, rng: design + 0 * inputs.x.draw(1).sum())
    if procedure == "load":
        rsiu.StreamingSelection(problem, 30, rng=1).save(path)
        reopen = partial(rsiu.StreamingSelection.load, path)
    else:
        reopen = partial(rsiu.compare, replications=5, checkpoint=path)
    reopen(problem)
    with pytest.raises(ValueError, match=r"different problem.*input 'x'"):
        reopen(problem.with_inputs(x=other))
