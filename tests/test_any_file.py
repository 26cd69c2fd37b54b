"""Any bytes, and any damage to a good file or plan, give a result or a clear error, quickly."""

import contextlib
import copy
import io
import time
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

import rsiu
from rsiu.cli.main import main
from rsiu.files import plan
from rsiu.files.writing import write_table

seeded = settings(max_examples=60, derandomize=True, database=None, deadline=None, suppress_health_check=[*HealthCheck])
TEXTS = [
    b"id,wait\n1,1.5\n2,0.25\n3,7\n4,3\n",
    b"Title\n\na;b\n1,5;2\n2,5;4\n3;1\nTotal;7\n",
    b"design,rep,y\na,1,2\na,2,3\nb,1,5\nb,2,4.5\n",
    b"at\n2024-01-31 08:00:00\n2024-01-31 08:02:00\n2024-02-01 09:00:00\n",
    b"0:01:30 5\n0:02:10 7\n0:02:50 1\n",
]
TOKENS = [b"", b"\n", b",", b'"', b"\x00", b"\xff", b"1e999", b"1e308", b"9" * 400, b"-", b":", "²".encode(), b"nan"]
EDITS = st.lists(
    st.tuples(st.integers(0, 9999), st.integers(0, 8), st.sampled_from(TOKENS) | st.binary(max_size=4)),
    min_size=1,
    max_size=4,
)
ODD_VALUES = [None, True, -1, 0, 2.5, 10**9, 10**400, 1e308, "", "x", "empirical", [], [[1], 2], [None], {}, {"a": 1}]


def mutated(data, edits):
    for place, removed, added in edits:
        start = place % (len(data) + 1)
        data = data[:start] + added + data[start + removed :]
    return data


def assert_read_or_refused(path, data):
    path.write_bytes(data)
    for read in (rsiu.read_observations, lambda path: rsiu.read_observations(path, gaps=True), rsiu.read_outputs):
        start = time.process_time()
        try:
            assert len(read(path))
        except ValueError as error:
            assert path.name in str(error)
        assert time.process_time() - start < 2


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    write_table(folder / "good.xlsx", pd.DataFrame({"a": [1.5, 2, 4], "b": [3, 1, 2.5]}))
    np.savetxt(folder / "data.txt", np.random.default_rng(0).exponential(size=25))
    options = "--family", "exponential", "--designs", "a", "b", "--replications", "4", "--goal", "min"
    assert main(["plan", "--input", f"x={folder / 'data.txt'}", *options, "--out", str(folder / "runs.csv")]) == 0
    runs = pd.read_csv(folder / "runs.csv")
    runs.assign(output=np.sin(runs.run)).to_csv(folder / "done.csv", index=False)
    assert main(["compare", str(folder / "done.csv")]) == 0
    return folder


@seeded
@given(st.binary(max_size=200) | st.builds(mutated, st.sampled_from(TEXTS), EDITS))
def test_any_bytes_and_damaged_text(folder, data):
    assert_read_or_refused(folder / "any.csv", data)


@settings(seeded, max_examples=25)
@given(EDITS, st.sampled_from([None, "sheet1.xml", "workbook.xml", "styles.xml"]))
def test_damaged_workbooks(folder, edits, part):
    damaged = io.BytesIO()
    with zipfile.ZipFile(folder / "good.xlsx") as good, zipfile.ZipFile(damaged, "w") as archive:
        for name in good.namelist():
            archive.writestr(name, mutated(good.read(name), edits if part and name.endswith(part) else []))
    assert_read_or_refused(folder / "any.xlsx", mutated(damaged.getvalue(), [] if part else edits))


def assert_compared_or_refused(path):
    start, said = time.process_time(), io.StringIO()
    with contextlib.redirect_stderr(said):
        main(["compare", str(path)])
    assert "unexpected" not in said.getvalue()
    assert "memory" not in said.getvalue()
    assert time.process_time() - start < 2


@settings(seeded, max_examples=30)
@given(EDITS)
def test_damaged_files_of_runs(folder, edits):
    (folder / "any.csv").write_bytes(mutated((folder / "done.csv").read_bytes(), edits))
    assert_compared_or_refused(folder / "any.csv")


@settings(seeded, max_examples=30)
@given(
    st.sampled_from(
        ["seed", "replications", "goal", "designs", "inputs", "findings", "family", "params", "n", "data", "mean"]
    ),
    st.sampled_from(ODD_VALUES),
)
@example("mean", 10**400)
@example("mean", 1e308)
@example("replications", 10**9)
def test_any_contents_under_a_right_checksum(folder, field, value):
    runs = pd.read_csv(folder / "done.csv")
    good = plan.assemble(map(plan.piece, runs.plan))
    inputs = copy.deepcopy(good.inputs)
    (inputs["x"]["params"] if field == "mean" else inputs["x"])[field] = value
    odd = replace(good, **({field: value} if hasattr(good, field) else {"inputs": inputs}))
    runs.assign(plan=odd.cells(len(runs))).to_csv(folder / "any.csv", index=False)
    assert_compared_or_refused(folder / "any.csv")
