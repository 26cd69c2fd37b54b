"""Runs that are out are analysed with the moves that were stored, however moves are drawn by then."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import stored

import rsiu
from rsiu.cli.main import main
from rsiu.files import plan
from rsiu.inference.derivatives import effort, reruns
from rsiu.inference.estimate import Estimate
from rsiu.procedures.streaming import saving
from rsiu.simulation.checkpoint import Checkpoint
from rsiu.simulation.runner import Runner


def draw_otherwise(monkeypatch):
    monkeypatch.setattr(reruns, "_orthogonal_rows", lambda rows, columns, rng: rng.standard_normal((rows, columns)))
    monkeypatch.setattr(reruns, "_LONE_STEP", 0.5)
    monkeypatch.setattr(reruns, "_SHARED_STEP", 0.5)
    monkeypatch.setattr(effort, "_MOST_HINGES", 2)
    monkeypatch.setattr(effort, "_ONE_BATCH_RUNS", 3)
    monkeypatch.setattr(effort, "_STREAMING_RUNS", 1)


def planned(family, folder):
    np.savetxt(folder / "sales.txt", stored.DEMANDS[1:61])
    words = f"--input demand={folder}/sales.txt --family {family} --designs 3 9 15 --replications 30 --goal max"
    assert main(["plan", *words.split(), "--out", f"{folder}/runs.csv"]) == 0
    samples = pd.read_csv(folder / "runs-samples.csv") if family == "empirical" else None
    return stored.run_elsewhere(pd.read_csv(folder / "runs.csv"), samples)


def compared(runs, folder, capsys):
    runs.to_csv(folder / "done.csv", index=False)
    capsys.readouterr()
    return main(["compare", str(folder / "done.csv"), "--json"]), capsys.readouterr()


@pytest.mark.parametrize("family", ["exponential", "empirical"])
def test_a_plan_is_analysed_with_its_own_moves(family, tmp_path, capsys, monkeypatch):
    runs = planned(family, tmp_path)
    direct = rsiu.Comparison(stored.problem(None, family=family), 30, rng=1).tell(runs)
    draw_otherwise(monkeypatch)
    assert len(rsiu.Comparison(stored.problem(None, family=family), 30, rng=1).ask()) != len(runs)
    answer = json.loads(compared(runs, tmp_path, capsys)[1].out)
    assert [row["lower"] for row in answer["table"]] == pytest.approx(direct.table["lower"].tolist(), rel=1e-5)
    assert "not the planned ones" not in str(answer["warnings"])
    rounded = runs.assign(**{"demand.mean": runs["demand.mean"].round(-1)})
    assert "not the planned ones" in compared(rounded, tmp_path, capsys)[1].out


@pytest.mark.parametrize(
    "change",
    [{"reruns": []}, {"reruns": [99]}, {"moves": {"demand": [[1, 2]]}}, {"roots": 3}, {"step": 0}, {"replications": 1}],
)
def test_a_plan_whose_moves_make_no_sense_is_refused(change, tmp_path, capsys):
    runs = planned("exponential", tmp_path)
    good = plan.assemble(map(plan.piece, runs["plan"]))
    runs["plan"] = replace(good, blocks=[good.blocks[0] | change]).cells(len(runs))
    status, printed = compared(runs, tmp_path, capsys)
    assert status and "make no sense" in printed.err


def test_a_saved_stage_keeps_its_runs_and_its_hinges(tmp_path, monkeypatch):
    problem = stored.problem(None, family="empirical")
    selection = rsiu.StreamingSelection(problem, 40, rng=1)
    selection.tell(stored.run_elsewhere(selection.ask({}), selection.samples()))
    runs, samples = selection.ask(stored.BATCHES[0]), selection.samples()
    selection.save(tmp_path / "out")
    expected = selection.tell(done := stored.run_elsewhere(runs, samples)).table
    draw_otherwise(monkeypatch)
    selection = rsiu.StreamingSelection.load(tmp_path / "out", problem)
    pd.testing.assert_frame_equal(selection.ask(), runs)
    pd.testing.assert_frame_equal(selection.samples(), samples)
    pd.testing.assert_frame_equal(selection.tell(done).table, expected)
    assert np.isfinite(expected["lower"]).all()


@pytest.mark.parametrize("field", ["gradient_noise", "curvature", "draws", "hinges"])
def test_sums_of_the_wrong_shape_are_refused(field, tmp_path):
    problem = stored.problem(None, family="empirical")
    selection = rsiu.StreamingSelection(problem, 10, rng=1)
    selection.tell(stored.run_elsewhere(selection.ask({}), selection.samples()))
    selection.save(path := tmp_path / "out")
    saved = saving.read(path)
    evidence = saved["state"]["evidence"]
    if field == "hinges":
        saved["hinges"] = {"demand": 2}
    else:
        saved["state"]["evidence"] = replace(evidence, **{field: getattr(evidence, field)[..., :-1]})
    saving.write(path, saved)
    with pytest.raises(ValueError, match=r"damaged: .* its sums"):
        rsiu.StreamingSelection.load(path, problem)


def test_a_checkpoint_tells_apart_two_slight_tilts_of_the_same_counts(tmp_path):
    counts = np.random.default_rng(0).poisson(1, 100_000)
    runner = Runner(stored.problem().with_inputs(demand=rsiu.fit(counts)), 1)
    point, checkpoint = Estimate(runner.setup.inputs).points["demand"], Checkpoint(tmp_path / "run", runner.setup, 1)
    requests = [runner.grid({"demand": point.moved(np.array([z]))}, 1, np.arange(3), np.arange(4)) for z in (1, -1)]
    assert checkpoint.key(requests[0]) != checkpoint.key(requests[1])
