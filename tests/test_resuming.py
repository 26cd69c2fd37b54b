"""Stored runs when the world around them has changed: the simulator, the choice of family, or the file's bytes."""

import contextlib
import hashlib
import json
import os
import shutil
import sqlite3
import stat
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import stored
from hypothesis import given, settings
from hypothesis import strategies as st
from support import quiet_fit

import rsiu
from rsiu.inputs.plain import model as plain_fits
from rsiu.storage import journal
from rsiu.storage.atomic import write_atomically

DATA = Path(__file__).parent / "data"


def by_selection(problem, path):
    if not path.exists():
        selection = rsiu.StreamingSelection(problem, 20, rng=1)
        selection.update({"demand": [3, 4, 5]})
        selection.save(path)
    return rsiu.StreamingSelection.load(path, problem).result


def by_checkpoint(problem, path):
    return rsiu.select(problem, [{"demand": [3, 4, 5]}], 20, rng=1, checkpoint=path)


def by_study(problem, path, procedure=partial(rsiu.compare, replications=10)):  # noqa: B008
    return rsiu.study(procedure, problem, runs=2, true_means=[7, 12, 9], rng=1, checkpoint=path)


@pytest.mark.parametrize("run", [by_selection, by_checkpoint, by_study])
def test_a_change_outside_the_simulators_text_is_refused(run, tmp_path):
    costs = {"fixed": 0}
    problem = stored.problem(lambda *arguments: stored.profit(*arguments) - costs["fixed"])
    assert str(run(problem, tmp_path / "run")) == str(run(problem, tmp_path / "run"))
    costs["fixed"] = 1
    with pytest.raises(ValueError, match="the simulator's outputs"):
        run(problem, tmp_path / "run")


def test_a_study_notices_a_changed_procedure(tmp_path):
    options = {"replications": 10}
    run = partial(by_study, stored.problem(), tmp_path / "run", lambda p, rng: rsiu.compare(p, rng=rng, **options))
    run()
    options["replications"] = 12
    with pytest.raises(ValueError, match="the procedure's outputs"):
        run()


def test_a_change_to_a_rare_branch_is_refused(tmp_path):
    fine = [100]
    problem = stored.problem(lambda q, inputs, rng: stored.profit(q, inputs, rng) - fine[0] * (rng.random() < 0.02))
    rsiu.compare(problem, 300, rng=1, checkpoint=tmp_path / "run")
    fine[0] = 200
    with pytest.raises(ValueError, match="the simulator's outputs"):
        rsiu.compare(problem, 300, rng=1, checkpoint=tmp_path / "run")


@pytest.mark.parametrize("run", [by_selection, by_checkpoint])
def test_a_simulator_that_does_not_repeat_resumes_with_a_warning(run, tmp_path):
    problem = stored.problem(lambda *_: np.random.default_rng().normal())
    first = run(problem, tmp_path / "run")
    with pytest.warns(rsiu.SimulatorWarning, match="other outputs each time"):
        assert run(problem, tmp_path / "run").table.equals(first.table)


def test_outputs_that_were_told_are_not_held_against_the_simulator(tmp_path):
    selection = rsiu.StreamingSelection(stored.problem(), 20, rng=1)
    result = selection.tell(stored.run_elsewhere(selection.ask({})))
    selection.save(tmp_path / "run")
    assert by_selection(stored.problem(), tmp_path / "run").table.equals(result.table)


def choosing(monkeypatch, family):
    monkeypatch.setattr(plain_fits, "choose", lambda *_, **__: (family, "Chosen for the test.", []))


@pytest.mark.parametrize("run", [by_selection, by_checkpoint])
@pytest.mark.parametrize("size", [80, 1200])
@pytest.mark.parametrize(
    ("then", "now"), [("normal", "gamma"), ("normal", "categorical"), ("poisson", "empirical"), ("empirical", "normal")]
)
def test_a_run_goes_on_with_the_family_that_was_chosen_then(run, size, then, now, tmp_path, monkeypatch):
    def problem(x, family="auto"):
        return stored.problem().with_inputs(demand=quiet_fit(x, family))

    x = np.random.default_rng(0).poisson(6, size) + 1
    choosing(monkeypatch, then)
    expected = run(problem(x), tmp_path / "run")
    choosing(monkeypatch, now)
    assert run(problem(x), tmp_path / "run").table.equals(expected.table)
    for other in (problem(x + 1), problem(x, "gamma")):
        with pytest.raises(ValueError, match="input 'demand'"):
            run(other, tmp_path / "run")


@pytest.mark.parametrize("now", ["lognormal", "empirical"])
def test_version_1_files_open_when_another_family_is_chosen(now, tmp_path, monkeypatch):
    def answers(copy):
        selection = rsiu.StreamingSelection.load(DATA / "selection-1-auto.rsiu", stored.problem(family="auto"))
        path = shutil.copy(DATA / "checkpoint-1-compare-params.sqlite", tmp_path / copy)
        compared = rsiu.compare(stored.problem(stored.reads, family="auto"), 50, checkpoint=path)
        return str(selection.update(stored.BATCHES[3])), str(compared)

    expected = answers("first")
    choosing(monkeypatch, now)
    assert answers("second") == expected


def test_a_reader_neither_ends_a_run_nor_loses_its_entries(tmp_path):
    path = tmp_path / "run"
    writer = journal.Journal(path, {})
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as reader:
        reader.execute("BEGIN").execute("SELECT * FROM entries").fetchall()
        writer.put("bought", [1.5], now=True)
        assert journal.Journal(path, {}).get("bought") == [1.5]
    writer.flush()
    assert os.listdir(tmp_path) == ["run"]
    assert journal.Journal(path, {}).get("bought") == [1.5]


def test_commits_and_renames_are_synced(tmp_path, monkeypatch):
    with journal._transaction(tmp_path / "run") as connection:
        assert connection.execute("PRAGMA synchronous").fetchone() == (3,)
    synced = []
    monkeypatch.setattr(os, "fsync", lambda d: synced.append((stat.S_ISDIR(os.fstat(d).st_mode), path.exists())))
    write_atomically(path := tmp_path / "file", b"new")
    assert synced == [(False, False)] + [(True, True)] * (os.name != "nt")


def test_a_file_that_another_program_holds_is_explained(tmp_path, monkeypatch):
    def held(*paths):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "replace", held)
    with pytest.raises(PermissionError, match=r"plan\.csv.*Excel"):
        write_atomically(tmp_path / "plan.csv", b"new")
    assert os.listdir(tmp_path) == []


PROBLEM = stored.problem(family="auto")
ODD_VALUES = [None, -1, 0, 7, 10**30, 1.5, "", "<i8", [], [0], {}, {"map": {}}, {"tuple": []}, {"set": []}]
EXAMPLES = settings(max_examples=int(os.environ.get("RSIU_EXAMPLES", "40")))


@pytest.fixture(scope="module")
def valid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("valid")
    for run in (by_selection, by_checkpoint):
        run(PROBLEM, folder / run.__name__)
    return lambda run: Path(shutil.copy(folder / run.__name__, folder / "changed"))


def assert_opens_or_is_refused(run, path):
    try:
        result = run(PROBLEM, path)
    except (ValueError, OSError) as error:
        assert path.name in str(error)
    else:
        assert str(result)


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from places(node[key])


def mutated(document, data):
    root = [json.loads(document.partition(b"\n")[2])]
    found = list(places(root))
    node, key = found[data.draw(st.integers(0, 10**6)) % len(found)]
    if node is not root and data.draw(st.integers(0, 4)) == 4:
        del node[key]
    else:
        node[key] = data.draw(st.sampled_from(ODD_VALUES))
    body = json.dumps(root[0]).encode()
    return hashlib.sha256(body).hexdigest().encode() + b"\n" + body


@pytest.mark.parametrize("run", [by_selection, by_checkpoint])
@EXAMPLES
@given(start=st.integers(0, 10**5), cut=st.sampled_from([None, 0, 10**6]), junk=st.binary(max_size=20))
def test_any_bytes_open_or_are_refused(valid, run, start, cut, junk):
    data = bytearray((path := valid(run)).read_bytes())
    start %= len(data)
    data[start : start + (len(junk) if cut is None else cut)] = junk
    path.write_bytes(data)
    assert_opens_or_is_refused(run, path)


@EXAMPLES
@given(st.data())
def test_any_selection_with_a_right_checksum_opens_or_is_refused(valid, data):
    heading, _, document = (path := valid(by_selection)).read_bytes().partition(b"\n")
    path.write_bytes(heading + b"\n" + mutated(document, data))
    assert_opens_or_is_refused(by_selection, path)


@EXAMPLES
@given(st.data())
def test_any_checkpoint_with_right_checksums_opens_or_is_refused(valid, data):
    with contextlib.closing(sqlite3.connect(path := valid(by_checkpoint), isolation_level=None)) as connection:
        entries = connection.execute("SELECT key, value FROM entries ORDER BY key").fetchall()
        key, document = entries[data.draw(st.integers(0, 100)) % len(entries)]
        connection.execute("UPDATE entries SET value = ? WHERE key = ?", [mutated(document, data), key])
    assert_opens_or_is_refused(by_checkpoint, path)
