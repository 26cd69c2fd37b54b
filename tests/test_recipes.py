import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import fitted

import rsiu

PAGE = (Path(__file__).parent.parent / "docs" / "simulator.md").read_text("utf-8")


@pytest.mark.parametrize("library", ["SimPy", "Ciw"])
def test_the_recipe_in_the_manual_runs(library):
    scope = {}
    exec(re.search(rf"### {library}.*?```python\n(.*?)```", PAGE, re.DOTALL)[1], scope)
    # Erlang's delay formula gives three servers a wait of 0.31 at this load, so a cost of 3.6.
    assert (scope["result"].subset, scope["result"].warnings) == ([3], ())
    assert scope["result"].table.loc[3, "mean"] == pytest.approx(3.6, abs=0.4)


PROCEDURES = [
    lambda problem: rsiu.compare(problem, 20),
    lambda problem: rsiu.select(problem, [{}] * 2, 20),
    lambda problem: rsiu.quantify(problem, 20),
    lambda problem: rsiu.allocate(problem, stages=2, replications=50),
    lambda problem: rsiu.classical.ocba(problem, 50),
]


@pytest.mark.parametrize("procedure", PROCEDURES)
@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        (lambda d, i, r: d + r.normal(), "never used the input 'x'"),
        (lambda d, i, r: d + np.random.default_rng(42).normal(*i.x.params), "seeds itself"),
    ],
)
def test_a_simulator_that_ignores_its_inputs_or_seeds_itself_draws_a_warning(procedure, simulator, message):
    with pytest.warns(rsiu.SimulatorWarning, match=message) as caught:
        result = procedure(rsiu.Problem(simulator, [0, 1], {"x": fitted("normal")}, goal="max"))
    assert [str(warning.message) for warning in caught] == list(result.warnings[:1])


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_a_sound_simulator_draws_none(procedure):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not procedure(
            rsiu.Problem(lambda d, i, r: d * i.x.draw(), [0, 1], {"x": fitted("normal")}, goal="max")
        ).warnings
