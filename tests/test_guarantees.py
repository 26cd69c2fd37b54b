"""A guarantee is a record that reads as a sentence, and a plan carries its findings to the answer."""

import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rsiu
from rsiu.cli.main import main
from rsiu.files import plan
from rsiu.procedures.result import guarantee_of

pytestmark = pytest.mark.filterwarnings("ignore::rsiu.InputWarning")
LUMPY = np.random.default_rng(1).choice([1, 20], 200) + np.random.default_rng(2).random(200)
DOUBTED = "certified only under assumptions that the data reject"


def shifted(design, inputs, rng):
    return design + inputs.x.draw() / 100


@pytest.fixture(scope="module")
def result():
    return rsiu.compare(rsiu.Problem(shifted, [1, 2], {"x": rsiu.fit(LUMPY, "gamma")}, goal="max"), 100, rng=1)


def test_it_reads_as_a_string_after_copying_and_pickling(result):
    for copy in (result, dataclasses.replace(result, advice=""), pickle.loads(pickle.dumps(result))):
        assert type(copy.guarantee) is str
        assert copy.guarantee == (
            "This guarantee may not hold, because the checks reject the gamma family for x. Otherwise, with 95% "
            "confidence, design 2 is the best in the real system (asymptotically, if the input families are right)."
        )
        assert DOUBTED in str(copy)


def test_the_verdict_follows_the_record_and_not_the_sentence(result):
    reworded = dataclasses.replace(result, guarantee="In other words.")
    assert reworded.guarantee == "In other words." and DOUBTED in str(reworded)
    cleared = dataclasses.replace(result, guarantee=dataclasses.replace(guarantee_of(result), findings={}))
    assert cleared.guarantee.startswith("With 95%") and "(certified)" in str(cleared)


def answer(path, capsys):
    capsys.readouterr()
    assert main(["compare", str(path), "--goal", "max", "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_plan_of_sentences_and_one_of_records_give_one_answer(tmp_path, capsys):
    np.savetxt(data := tmp_path / "x.txt", LUMPY)
    options = ["--family", "gamma", "--designs", "1", "2", "--replications", "6", "--out", str(tmp_path / "runs.csv")]
    assert main(["plan", "--input", f"x={data}", *options]) == 0
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert [one["code"] for one in plan.assemble(map(plan.piece, runs.plan)).findings] == ["misfit"]
    runs.assign(output=runs.design + np.sin(runs.run) / 50).to_csv(tmp_path / "done.csv", index=False)

    new, old = answer(tmp_path / "done.csv", capsys), answer(Path(__file__).parent / "data/plan-2-misfit.csv", capsys)
    assert "reject the gamma family for x" in new["guarantee"] and new["warnings"][0].endswith("--family empirical.")
    assert [new[key] for key in ("guarantee", "warnings")] == [old[key] for key in ("guarantee", "warnings")]
