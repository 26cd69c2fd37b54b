"""Designs of any type are shown whole, and found again."""

import copy
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import rsiu


def test_tuples_are_shown_whole_in_plain_numbers():
    designs = [tuple(row) for row in np.array([[7, 1, 1], [7, 1, 2], [7, 2, 2]])]
    problem = rsiu.Problem(lambda design, inputs, rng: sum(design) + rng.normal(), designs, {}, goal="max")
    result = rsiu.compare(problem, 20, rng=1)
    assert result.table.index.nlevels == 3
    ticks = " ".join(tick.get_text() for tick in result.plot(Figure().subplots()).get_yticklabels())
    for shown in (str(result), result._repr_html_(), ticks):
        assert all(name in shown for name in ["(7, 1, 1)", "(7, 1, 2)", "(7, 2, 2)"])
        assert "np." not in shown


@pytest.mark.parametrize(
    "make",
    [
        lambda n: pd.Series({"size": n, "site": 1}),
        lambda n: {"sizes": np.array([1, n])},
        lambda n: ("a", np.array([1, n])),
        lambda n: SimpleNamespace(sizes=np.array([1, n])),
    ],
)
def test_study_finds_designs_that_hold_arrays(make):
    problem = rsiu.Problem(lambda *_: 0.0, [make(n) for n in range(3)], {}, goal="max")
    result = rsiu.study(lambda problem, rng: copy.deepcopy(make(1)), problem, runs=2, true_means=[0, 1, 0])
    assert result.pcs == 1
    assert "dtype" not in str(result)
