"""What released versions stored still opens. answers-N.json has what they answered."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stored
from scipy import stats

import rsiu
from rsiu.cli.main import main
from rsiu.cli.stored_inputs import rebuilt
from rsiu.files import plan
from rsiu.inference.recentring import RecentredError
from rsiu.legacy import evidence
from rsiu.procedures.streaming import saving
from rsiu.simulation.runner import Runner

DATA = Path(__file__).parent / "data"
ANSWERS = {name: one for path in DATA.glob("answers-*.json") for name, one in json.loads(path.read_bytes()).items()}


def assert_as_released(result, name, columns=("mean", "lower")):
    answer = ANSWERS[name]
    assert (result.replications, result.observations) == (answer["replications"], answer["observations"])
    for column in columns:
        assert result.table[column].tolist() == pytest.approx(answer[column])


def assert_bounds_near(found, released):
    """Today's bounds are tighter, but of the same error."""
    assert 0.5 < np.sum(found) / np.sum(released) < 1.2


def assert_served(result, name, replications, calls):
    """Every run at the estimate comes from the file. Only today's reruns are made, and a few runs as a check."""
    assert result.observations == ANSWERS[name]["observations"]
    assert result.table["mean"].tolist() == pytest.approx(ANSWERS[name]["mean"])
    assert len(calls) - (result.replications - replications * len(result.table)) < 10


class Counted:
    def __init__(self):
        self.calls = 0

    def __call__(self, *arguments):
        self.calls += 1
        return stored.profit(*arguments)


@pytest.mark.parametrize("method", ["recentred", "seiu-mcb"])
def test_a_selection_opens_and_goes_on(method):
    selection = rsiu.StreamingSelection.load(DATA / f"selection-1-{method}.rsiu", stored.problem())
    result = selection.result
    assert (result.stages, result.observations, result.method) == (2, {"demand": 100}, method)
    assert [selection.update(batch) for batch in stored.BATCHES[2:]][-1].subset == [9]


def test_a_restart_is_charged_for_the_checks_that_were_stored():
    selection = rsiu.StreamingSelection.load(DATA / "selection-1-auto.rsiu", stored.problem(family="auto"))
    assert 0.9 < selection._progress.state.rule.restarted().share < 1


@pytest.mark.parametrize("family", ["auto", "empirical", "weibull"])
def test_a_selection_of_any_input_opens_whole_and_can_be_saved_again(family, tmp_path):
    name, problem = f"selection-1-{family}.rsiu", stored.problem(family=family)
    selection = rsiu.StreamingSelection.load(DATA / name, problem)
    assert_as_released(selection.result, name)
    for batch in stored.BATCHES[3:]:
        selection.update(batch)
        selection.save(tmp_path / "again")
        selection = rsiu.StreamingSelection.load(tmp_path / "again", problem)
    assert selection.result.subset == [9]
    assert ("goes on assuming" in str(selection.result.warnings)) == (family == "auto")


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("many", [False, True])
def test_the_runs_that_were_out_are_still_the_ones_wanted(many, saved_again, tmp_path):
    name = f"selection-1-{'many-' * many}runs-out.rsiu"
    problem = stored.many_inputs() if many else stored.problem(None, family="auto")
    selection = rsiu.StreamingSelection.load(DATA / name, problem)
    if saved_again:
        selection.save(tmp_path / "again")
        selection = rsiu.StreamingSelection.load(tmp_path / "again", problem)
    runs = stored.run_elsewhere(selection.ask())
    assert {"runs": len(runs), "total": runs["output"].sum()} == pytest.approx(ANSWERS[name]["outputs"])
    told = selection.tell(runs)
    assert_as_released(told, name, ["mean"])
    assert_bounds_near(told.table["lower"], ANSWERS[name]["lower"])
    assert selection.tell(stored.run_elsewhere(selection.ask({}))).stages == 3


def test_a_checkpoint_answers_without_the_simulator(tmp_path):
    simulator, path = Counted(), shutil.copy(DATA / "checkpoint-1.sqlite", tmp_path)
    found = rsiu.compare(stored.problem(simulator), 50, checkpoint=path)
    pd.testing.assert_frame_equal(found.table, rsiu.compare(stored.problem(), 50, rng=1).table)
    assert simulator.calls == 6  # two runs of each design, to see that the simulator is the same


@pytest.mark.parametrize("kind", ["auto", "empirical", "params"])
def test_a_checkpoint_of_compare_serves_its_runs_under_its_own_assumptions(kind, tmp_path):
    name, calls = f"checkpoint-1-compare-{kind}.sqlite", []
    simulator = stored.reads if kind == "params" else stored.profit
    problem = stored.problem(lambda *a: calls.append(a) or simulator(*a), family=kind.replace("params", "auto"))
    found = rsiu.compare(problem, 50, checkpoint=shutil.copy(DATA / name, tmp_path))
    assert_served(found, name, 50, calls)
    if kind != "empirical":
        assert_bounds_near(found.table["lower"], ANSWERS[name]["lower"])
    assert ("goes on assuming the exponential family" in " ".join(found.warnings)) == (kind != "empirical")


def test_a_checkpoint_of_allocate_keeps_its_purchases(tmp_path):
    name, simulator, bought = "checkpoint-1-allocate.sqlite", Counted(), []
    found = stored.allocate(simulator, bought, checkpoint=shutil.copy(DATA / name, tmp_path))
    assert_as_released(found, name, ["mean"])
    assert (bought, simulator.calls) == ([], 6)
    assert [x for part in found.collected["demand"] for x in part] == stored.DEMANDS[100:160].tolist()


def test_a_checkpoint_on_regimes_serves_the_draws_that_it_began_with(tmp_path):
    name, simulator = "checkpoint-1-regimes.sqlite", Counted()
    assert_as_released(
        stored.hedge_on_regimes(simulator, checkpoint=shutil.copy(DATA / name, tmp_path)), name, ["mean"]
    )
    assert simulator.calls < 10


def test_a_selection_with_a_limit_opens_whole_and_goes_on():
    selection = rsiu.StreamingSelection.load(DATA / "selection-2-limit.rsiu", stored.with_a_limit())
    assert_as_released(selection.result, "selection-2-limit.rsiu")
    assert [selection.update(batch) for batch in stored.BATCHES[3:]][-1].subset == [9]


def test_a_checkpoint_with_a_limit_serves_its_runs(tmp_path):
    name, calls = "checkpoint-2-limit.sqlite", []
    problem = stored.with_a_limit(lambda *a: calls.append(a) or stored.stall(*a))
    assert_as_released(rsiu.compare(problem, 50, checkpoint=shutil.copy(DATA / name, tmp_path)), name, ["mean"])
    assert len(calls) < 20


@pytest.mark.parametrize("name", ["plan-1-many.csv", "plan-2-many.csv"])
def test_a_plan_of_many_parameters_finishes(name, capsys):
    assert main(["compare", str(DATA / name), "--json"]) == 0
    found, answer = json.loads(capsys.readouterr().out), ANSWERS[name]
    assert [row["mean"] for row in found["table"]] == pytest.approx(answer["mean"])
    # The difference is linear in the work, the sum of six means, and the base runs show its slope.
    slope = (answer["mean"][0] - 33 - (answer["mean"][1] - 66)) / sum(
        stored.DEMANDS[100 * n :][:80].mean() for n in range(6)
    )
    fits = [stats.gamma.fit(stored.DEMANDS[100 * n :][:80], floc=0) for n in range(6)]
    from_inputs = slope**2 * sum(shape * scale**2 / 80 for shape, _, scale in fits)
    differences = np.diff(pd.read_csv(DATA / name)["output"][:8].to_numpy().reshape(4, 2))
    exact = stats.norm.ppf(0.95) * np.sqrt(from_inputs + differences.var(ddof=1) / 4)
    assert exact < -np.mean([row["lower"] for row in found["table"]]) < 2 * exact


def assert_as_stored(result, name):
    assert_as_released(result, name, ["mean", "lower", "upper"])
    assert (result.subset, result.stages) == (ANSWERS[name]["subset"], ANSWERS[name]["stages"])


def assert_same_estimates(table, answer):
    """The runs settle the means. The bounds may be worked out in another way, but are of the same error."""
    means, released = np.array(table["mean"]), np.array(answer["mean"])
    assert means == pytest.approx(released, abs=0.1 * min(np.subtract(answer["upper"], answer["lower"])))
    span = np.sum(np.subtract(table["upper"], table["lower"])) / np.sum(np.subtract(answer["upper"], answer["lower"]))
    assert 1 / 2 < span < 3 / 2


def go_on(selection, stream, take):
    while not selection.done and selection.result.stages < 40:
        take(stream.batch(selection.result.stages + 1))
    assert (selection.result.certified, selection.result.subset) == (True, [stream.best])


@pytest.mark.parametrize("name", stored.STREAMS)
def test_a_stream_opens_as_it_was_and_goes_on_to_the_true_best(name, tmp_path):
    stream = stored.STREAMS[name]
    selection = rsiu.StreamingSelection.load(DATA / name, stream.problem())
    assert_as_stored(selection.result, name)
    selection.save(tmp_path / "again")
    selection = rsiu.StreamingSelection.load(tmp_path / "again", stream.problem())
    assert_as_stored(selection.result, name)
    assert not selection.done
    go_on(selection, stream, selection.update)


@pytest.mark.parametrize("name", stored.HALF_TOLD)
def test_a_half_told_stage_finishes_from_the_runs_already_made(name, tmp_path):
    stream, answer = stored.HALF_TOLD[name], ANSWERS[name]
    rsiu.StreamingSelection.load(DATA / name, stream.problem()).save(tmp_path / "again")
    for path in (DATA / name, tmp_path / "again"):
        selection = rsiu.StreamingSelection.load(path, stream.problem())
        assert_as_stored(selection.result, name)
        wanted = stored.run_elsewhere(selection.ask(), selection.samples())
        assert wanted["run"].tolist() == answer["runs out"]
        assert wanted["output"].tolist() == pytest.approx(answer["their outputs"], abs=1e-5)
        told = selection.tell(wanted)
        assert (told.stages, told.observations) == (stream.stages + 1, answer["told"]["observations"])
        assert_same_estimates(told.table, answer["told"])
    go_on(
        selection, stream, lambda batch: selection.tell(stored.run_elsewhere(selection.ask(batch), selection.samples()))
    )


@pytest.mark.parametrize("name", stored.RERUN_CHECKPOINTS)
def test_a_checkpoint_of_reruns_serves_its_runs(name, tmp_path):
    (make, simulator, options), calls = stored.RERUN_CHECKPOINTS[name], []
    problem = make(lambda *a: calls.append(a) or simulator(*a))
    found = rsiu.compare(problem, checkpoint=shutil.copy(DATA / name, tmp_path), **options)
    assert_served(found, name, options["replications"], calls)
    assert_same_estimates(found.table, ANSWERS[name])


@pytest.mark.parametrize("name", ["plan-2-differences.csv", "plan-2-samples.csv"])
def test_a_plan_with_no_family_named_finishes_from_its_runs(name, capsys):
    assert main(["compare", str(DATA / name), "--json"]) == 0
    found, answer = json.loads(capsys.readouterr().out), ANSWERS[name]
    table = pd.DataFrame(found["table"])
    assert (found["subset"], found["observations"]) == (answer["subset"], answer["observations"])
    assert table["mean"].tolist() == pytest.approx(answer["mean"])
    assert_same_estimates(table, answer)


def as_in_plan_2(family):
    """The comparison behind a plan that 0.2.0 wrote, which asked for the same runs."""
    name = "plan-2-samples.csv" if family == "empirical" else "plan-2-differences.csv"
    runs = pd.read_csv(DATA / name)
    old = plan.assemble(map(plan.piece, runs["plan"]))
    problem = rsiu.Problem(None, old.designs, {"demand": rebuilt(old.inputs["demand"])}, goal="max")
    return name, runs, rsiu.Comparison(problem, old.replications, rng=old.seed)


@pytest.mark.parametrize("asks", [False, True])
def test_a_comparison_recognises_the_runs_that_a_release_asked_for(asks, capsys):
    name, runs, comparison = as_in_plan_2("empirical")
    if asks:
        comparison.ask()
    assert comparison.tell(runs[:30]) is None and comparison.tell(runs[30:60]) is None
    assert comparison.ask()["demand.sample"].tolist() == runs["demand.sample"][60:].tolist()
    table = comparison.tell(runs[60:]).table
    assert main(["compare", str(DATA / name), "--json"]) == 0
    assert table["lower"].tolist() == pytest.approx(
        [row["lower"] for row in json.loads(capsys.readouterr().out)["table"]]
    )


def test_bare_outputs_that_may_be_a_releases_are_not_taken_in_silence():
    _, runs, comparison = as_in_plan_2("empirical")
    with pytest.raises(ValueError, match=r"0\.2\.0 or earlier .* columns of parameters"):
        comparison.tell(runs[["run", "output"]])
    assert comparison.tell(runs) is not None
    _, runs, comparison = as_in_plan_2("empirical")
    comparison.tell(runs[["run", "output"]][:60])
    with pytest.warns(UserWarning, match=r"0\.2\.0 or earlier"):
        comparison.ask()


def test_a_lone_parameter_keeps_the_runs_that_a_release_asked_for():
    _, runs, comparison = as_in_plan_2("exponential")
    assert comparison.tell(dict(zip(runs["run"], runs["output"], strict=True))).subset == [9, 40]


def test_stored_reruns_keep_their_input_error():
    stream = stored.STREAMS[name := "selection-2-reruns.rsiu"]
    state = rsiu.StreamingSelection.load(DATA / name, stream.problem())._progress.state
    work = sum(np.prod(model.params) * model.params.scale / model.n for model in state.estimate.models.values())
    exact = work * (1.1 / 1.2 - 1.1 / 1.5) ** 2
    found = RecentredError(state.evidence, state.estimate).from_inputs
    assert found == pytest.approx([exact], rel=2 * np.sqrt(2 / 80))  # two standard errors, from 80 resamples


@pytest.mark.parametrize("linear", [False, True])
def test_stored_reruns_keep_their_outputs_only_if_a_gradient_explains_them(linear):
    stream = stored.STREAMS[name := "selection-2-reruns.rsiu"]
    estimate = rsiu.StreamingSelection.load(DATA / name, stream.problem())._progress.state.estimate
    old = saving.read(DATA / name)["state"]["evidence"]
    if linear:  # in one direction, whose standard error has shrunk since
        sizes = old.reruns.sizes[0]
        old.reruns.changes = np.outer([3, 1], old.reruns.moves["x0"][0] * np.sqrt(sizes[-1] / sizes))
    migrated = evidence.migrated(old, estimate, True)
    assert evidence.is_provisional(migrated) != linear
    if linear:
        assert RecentredError(migrated, estimate).from_inputs == pytest.approx([4])


def test_outputs_on_resampled_data_restart_once_the_runs_that_were_out_are_in():
    stream = stored.HALF_TOLD[name := "selection-2-told-samples.rsiu"]
    selection = rsiu.StreamingSelection.load(DATA / name, stream.problem())
    for batch, count in ((None, 60), (stream.batch(4), 20)):
        selection.tell(stored.run_elsewhere(selection.ask(batch), selection.samples()))
        assert selection._progress.state.evidence.totals.count == count
    state = selection._progress.state
    assert state.rule.share < 1 and state.estimate.hinges


@pytest.mark.filterwarnings("ignore::rsiu.InputWarning")
@pytest.mark.parametrize("options", [{"period": 7}, {"dependent": True}])
def test_a_run_that_began_without_reading_dates_goes_on_by_position(options, tmp_path):
    sales = pd.Series(np.random.default_rng(0).gamma(5, 2, 141), pd.date_range("2024-01-01", periods=141))
    sales = sales.drop(sales.index[20]).iloc[::-1]

    def problem(data):
        return stored.problem().with_inputs(demand=rsiu.fit(data, **options))

    selection = rsiu.StreamingSelection(problem(sales.to_numpy()), 10, rng=1)
    selection.update({})
    selection.save(tmp_path / "saved")
    found = rsiu.StreamingSelection.load(tmp_path / "saved", problem(sales)).update({})
    pd.testing.assert_frame_equal(found.table, selection.update({}).table)


def test_an_old_checkpoint_knows_its_batches_once_dates_have_put_them_in_order(tmp_path):
    path = shutil.copy(DATA / "checkpoint-1.sqlite", tmp_path)

    def resume_with(*batch):
        runner = Runner(stored.problem(), None, checkpoint=path)
        return runner.take_batch(runner.setup.inputs, {"demand": batch}, 1)[1]["demand"].tolist()

    assert resume_with(3.0, 1.0, 2.0) == resume_with(1.0, 2.0, 3.0) == [3, 1, 2]
    with pytest.raises(ValueError, match="Batch 1 differs"):
        resume_with(1.0, 2.0, 4.0)
