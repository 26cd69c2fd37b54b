import collections
import pickle
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from scipy import stats
from support import TRUTHS, assert_mean, fitted, quiet_fit

import rsiu
from rsiu.simulation.problem import point_estimates, setup_of
from rsiu.simulation.runner import Runner

NORMAL = {"x": stats.norm()}


def outputs(simulator, designs, inputs, replications=range(20), *, seed=1, stage=1, common=True, goal="max", **pool):
    problem = rsiu.Problem(simulator, designs, inputs, goal=goal, common_random_numbers=common)
    runner = Runner(problem, seed, **pool)
    request = runner.grid(
        point_estimates(setup_of(problem).inputs), stage, np.arange(len(designs)), np.array(replications)
    )
    return runner.outputs([request], len(designs))[0]


def greedy(design, inputs, rng):
    """Draws a random, long-tailed number of variates, in every way there is."""
    total = rng.normal() + rng.integers(0, 5) + inputs.x.params[0]
    for _ in range(int(design / rng.random() ** 0.7)):
        total += inputs.x.draw()
    return total + inputs.y.draw(design).sum() + inputs.y.draw(0).sum() + inputs.y.draw()


compiled_greedy = numba.njit(greedy)


@pytest.mark.parametrize("common", [True, False])
@pytest.mark.parametrize("family", ["exponential", "gamma", "poisson"])
def test_plain_and_compiled_give_the_same_outputs(family, common):
    inputs = {"x": fitted(family), "y": stats.triang(0.3, 1, 4)}
    plain, compiled = (outputs(f, [1, 4, 9], inputs, range(300), common=common) for f in (greedy, compiled_greedy))
    np.testing.assert_allclose(plain, compiled, rtol=1e-12)


@pytest.mark.parametrize("simulator", [greedy, compiled_greedy])
def test_a_replication_does_not_depend_on_what_else_is_run(simulator):
    inputs = {"x": fitted("exponential"), "y": stats.triang(0.3, 1, 4)}
    whole = outputs(simulator, [1, 4, 9], inputs, range(200))
    np.testing.assert_array_equal(outputs(simulator, [4], inputs, [150, 7]), whole[1:2, [150, 7]])
    np.testing.assert_array_equal(outputs(simulator, [1, 4, 9], inputs, range(200), workers=2), whole)
    with ThreadPoolExecutor(3) as executor:
        np.testing.assert_array_equal(outputs(simulator, [1, 4, 9], inputs, range(200), executor=executor), whole)
    assert not np.isin(outputs(simulator, [1, 4, 9], inputs, range(200), stage=2), whole).any()
    assert not np.isin(outputs(simulator, [1, 4, 9], inputs, range(200), seed=2), whole).any()


def test_each_input_has_its_own_stream():
    def wasteful(design, inputs, rng):
        inputs.y.draw(design)
        rng.random(design)
        return inputs.x.draw()

    common = outputs(wasteful, [0, 7], {"y": stats.norm(), **NORMAL})
    np.testing.assert_array_equal(common[0], common[1])
    np.testing.assert_array_equal(common[:1], outputs(lambda d, inputs, rng: inputs.x.draw(), [0], NORMAL))


def test_streams_replications_and_designs_are_independent():
    def pick(design, inputs, rng):
        return [inputs.x.draw(), inputs.x.draw(), inputs.y.draw(), rng.normal(), rng.spawn(1)[0].normal()][design % 5]

    inputs = {"y": stats.norm(), **NORMAL}
    together = outputs(pick, range(5), inputs, range(4000))
    rows = np.vstack(
        [together, np.roll(together, 1, axis=1), outputs(pick, [0, 5, 3, 8], inputs, range(4000), common=False)]
    )
    assert np.abs(np.corrcoef(rows) - np.eye(len(rows))).max() < 4.2 / np.sqrt(4000)
    assert min(stats.kstest(row, "norm").pvalue for row in rows) > 1e-4
    np.testing.assert_array_equal(outputs(pick, [4], inputs, [9]), together[4:, 9:10])


@pytest.mark.parametrize("family", TRUTHS)
def test_draws_follow_the_input(family):
    frozen = TRUTHS[family][0]
    draws = outputs(lambda d, inputs, rng: inputs.x.draw(3)[2], [0], {"x": frozen}, range(5000))[0]
    assert_mean(draws, frozen.mean())
    assert_mean(draws <= frozen.median(), frozen.cdf(frozen.median()))


def structured(design, inputs, rng):
    vector = inputs.v.draw()
    vector += 1  # must not reach the next design
    counted = 0
    for _ in range(inputs.c.draw()):
        counted += 1
    params = inputs.v.params.cov[0, 1] + inputs.c.params.probabilities[1]
    return vector[1] + inputs.v.draw(3)[2, 0] + inputs.e.draw()[1] + counted + params


def test_vectors_categories_and_array_params_work_in_both_forms():
    inputs = {
        "v": stats.multivariate_normal([1, 10], [[1, 0.5], [0.5, 2]]),
        "c": quiet_fit([1, 3, 3, 3], "categorical"),
        "e": quiet_fit([[0, 100], [1, 102]], "empirical"),
    }
    plain = outputs(structured, [0, 1], inputs, range(2000))
    np.testing.assert_allclose(outputs(numba.njit(structured), [0, 1], inputs, range(2000)), plain)
    np.testing.assert_array_equal(plain[0], plain[1])
    assert_mean(plain[0], 11 + 1 + 101 + 2.5 + 0.5 + 0.75)


def test_text_categories_are_drawn_as_text_or_refused_when_compiled():
    inputs = {"c": quiet_fit(["red", "blue", "blue", "blue"])}
    assert_mean(outputs(lambda d, inputs, rng: inputs.c.draw() == "red", [0], inputs, range(2000))[0], 0.25)
    with pytest.raises(TypeError, match="text categories"):
        outputs(numba.njit(lambda d, inputs, rng: 0.0), [0], inputs)


Policy = collections.namedtuple("Policy", "low high")


@pytest.mark.parametrize(
    ("designs", "read", "expected"),
    [
        ([1, 2.5], lambda d, i, r: d, [1, 2.5]),
        ([(1, 2), (1.5, 3)], lambda d, i, r: d[0] * d[1], [2, 4.5]),
        ([Policy(1, 5), Policy(2, 9)], lambda d, i, r: d.high - d.low, [4, 7]),
        (["a", "bcd"], lambda d, i, r: len(d), [1, 3]),
        ({"p": np.array([1.0, 2]), "q": np.array([3.0, 4])}, lambda d, i, r: d.sum(), [3, 7]),
    ],
)
def test_compiled_simulators_take_many_kinds_of_design(designs, read, expected):
    assert outputs(numba.njit(read), designs, {}, [0])[:, 0].tolist() == expected


def test_minimising_flips_the_sign_at_the_seam():
    assert outputs(lambda d, i, r: d, [3], {}, [0], goal="min").item() == -3


def divides(design, inputs, rng):
    if design == 2 and inputs.x.draw() > 1.5:
        raise ZeroDivisionError("no servers")
    return np.nan if design == 3 and rng.random() < 0.1 else 1.0


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("simulator", [divides, numba.njit(divides)])
def test_a_failure_names_the_design_and_can_be_repeated(simulator, workers):
    with pytest.raises(
        rsiu.SimulatorError, match=r"design 'two'.*ZeroDivisionError: no servers.*error\.repeat"
    ) as raised:
        outputs(simulator, {"one": 1, "two": 2}, NORMAL, range(200), workers=workers)
    with pytest.raises(ZeroDivisionError):
        raised.value.repeat()
    with pytest.raises(rsiu.SimulatorError, match=r"design 3.*returned nan") as raised:
        outputs(simulator, [1, 3], NORMAL, range(200), common=False, workers=workers)
    assert np.isnan(pickle.loads(pickle.dumps(raised.value)).repeat())


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        (lambda d, i, r: None, "returned None"),
        (lambda d, i, r: "3", "returned '3'"),
        (lambda d, i, r: i.x.draw(2), "returned array"),
        (lambda d, i, r: np.inf, "returned inf"),
        (lambda d, i, r: i.z.draw(), "input 'z'.*inputs: x"),
        (lambda d, i, r: i["x"].draw(), r"inputs\.x"),
        (lambda d, i, r: i.x * 2, r"only \.draw"),
        (lambda d, i, r: i.x.draw(-1).sum(), "0 or more"),
        (numba.njit(lambda d, i, r: i.z.draw()), "did not compile"),
    ],
)
def test_a_faulty_simulator_is_explained(simulator, message):
    with pytest.raises(rsiu.SimulatorError, match=message):
        outputs(simulator, [0], NORMAL)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"goal": "maximise"}, ValueError, "goal must be one of"),
        ({"designs": []}, ValueError, "at least one"),
        ({"designs": 5}, TypeError, "list of values"),
        ({"inputs": {"x": [1, 2]}}, TypeError, r"rsiu\.fit"),
        ({"inputs": {"x": stats.norm}}, TypeError, "frozen"),
        ({"inputs": {"x": stats.norm(0, -1)}}, ValueError, "valid number"),
        ({"inputs": {"wait time": stats.norm()}}, ValueError, r"inputs\.NAME"),
        ({"simulator": lambda design: 0}, TypeError, "design, inputs, rng"),
    ],
)
def test_a_faulty_problem_is_refused(change, error, message):
    with pytest.raises(error, match=message):
        rsiu.Problem(**{"simulator": greedy, "designs": [1], "inputs": {}, "goal": "max"} | change)


def test_progress_does_without_a_console(monkeypatch):
    monkeypatch.setattr("sys.stderr", None)  # as under pythonw
    problem = rsiu.Problem(lambda k, inputs, rng: k + rng.normal(0, 0.1), [1, 2], {}, goal="min")
    assert rsiu.compare(problem, 20, rng=1, progress=True).best == 1
    assert (
        rsiu.study(
            lambda problem, rng: rsiu.compare(problem, 9, rng=rng),
            problem,
            runs=2,
            true_means=[1, 2],
            rng=1,
            progress=True,
        ).pcs
        == 1
    )
    box = rsiu.Problem(lambda x, inputs, rng: (x[0] - 1) ** 2 + rng.normal(), rsiu.Box(0, 3), {}, goal="min")
    assert rsiu.optimize.minibatch_spsa(box, 600, start=3, rng=1, progress=True).x[0] == pytest.approx(1, abs=0.3)
