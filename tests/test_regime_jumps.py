import functools
import itertools

import numpy as np
import pytest
from scipy import special, stats

import rsiu
from rsiu.inputs.regimes import jumps as regime_jumps
from rsiu.inputs.regimes import sampler
from rsiu.inputs.regimes.jumps import Guides, Jumps
from rsiu.kernels import regime_jumps as kernels
from rsiu.kernels.regimes import Prior, sweep
from validation import geweke

REGIMES = 3
DATA = sampler.lagged(np.array([[0.2], [0.9], [1.3], [-0.8], [-0.3], [1.6]]), 1)
# The first rules out about a third of the coefficients as explosive.
PRIORS = {
    "independent": Prior(4.0, 2.5, 1.0, 3.0, np.array([0.4]), np.array([[0.7, 1.0]]), 0.0, True),
    "conjugate": Prior(4.0, 1.5, 0.0, 3.0, np.array([0.4]), np.zeros((1, 2)), 0.5, False),
}
STEPS = {Jumps.revisit: 20_000, Jumps.birth_or_death: 50_000}


def partition(states):
    order = list(dict.fromkeys(states))
    return tuple(order.index(state) for state in states)


@functools.cache
def exact_partitions(name):
    """The posterior of every partition, with the parameters integrated out on grids, and the weights by quadrature."""
    prior = PRIORS[name]
    intercept = np.linspace(-7, 7, 141)[:, None, None]
    slope = (np.arange(0.5, 100) / 50 - 1)[:, None] * (1 if prior.stable else 7)
    variance = np.geomspace(0.01, 30, 60)
    sds = np.sqrt([variance / prior.ridge] * 2 if prior.ridge else 1 / prior.precision[0])
    mass = stats.norm.pdf(intercept, 0, sds[0]) * stats.norm.pdf(slope, 0, sds[1])
    mass = mass * variance * stats.invgamma.pdf(variance, prior.freedom / 2, scale=prior.scatter[0] / 2)
    densities = [stats.norm.pdf(value, intercept + slope * lag, np.sqrt(variance)) for _, lag, value in DATA.T]
    evidence = {
        members: np.sum(mass * np.prod([1.0 + 0 * mass, *itertools.compress(densities, members)], axis=0)) / mass.sum()
        for members in itertools.product([False, True], repeat=len(densities))
    }
    # A path's probability is a polynomial in the weights, so Gauss-Jacobi rules for their stick-breaking are exact.
    shape = prior.novelty / REGIMES
    (u, u_mass), (v, v_mass) = (special.roots_sh_jacobi(6, (1 + rest) * shape - 1, shape) for rest in (2, 1))
    u, v = np.meshgrid(u, v, indexing="ij")
    weights, posterior = np.array([u, (1 - u) * v, (1 - u) * (1 - v)]), {}
    for path in itertools.product(range(REGIMES), repeat=len(densities)):
        chance, moves = weights[path[0]], np.zeros((REGIMES, REGIMES))
        for i, j in itertools.pairwise(path):
            urn = prior.concentration * weights[j] + prior.stickiness * (i == j) + moves[i, j]
            chance = chance * urn / (prior.concentration + prior.stickiness + moves[i].sum())
            moves[i, j] += 1
        fit = np.prod([evidence[tuple(state == regime for state in path)] for regime in range(REGIMES)])
        posterior[partition(path)] = posterior.get(partition(path), 0) + fit * (u_mass @ chance @ v_mass)
    return {key: value / sum(posterior.values()) for key, value in posterior.items()}


def largest_error(move, name):
    """In standard errors, over the commoner partitions and the number of regimes, of a chain that mostly jumps."""
    prior, exact, rng = PRIORS[name], exact_partitions(name), np.random.default_rng(1)
    jumps, chain = Jumps(DATA, prior, rng), sampler.start_chain(DATA, 1, REGIMES, 0)
    jumps.learn(np.array(list(exact)))
    places, visited = {key: place for place, key in enumerate(exact)}, []
    for step in range(STEPS[move]):
        if step % 50 == 0:  # births and deaths alone can't reach a few partitions
            sweep(DATA, prior, chain, rng)
        move(jumps, chain)
        visited.append(places[partition(chain.states.tolist())])
    chances, sizes = np.array(list(exact.values())), np.array([max(key) + 1 for key in exact])
    events = np.vstack([np.eye(len(exact))[chances > 0.03], sizes == np.arange(1, REGIMES + 1)[:, None]])
    batches = events[:, visited].reshape(len(events), 40, -1).mean(axis=2)
    return np.abs((batches.mean(axis=1) - events @ chances) / stats.sem(batches, axis=1)).max()


@pytest.mark.parametrize("name", PRIORS)
@pytest.mark.parametrize("move", STEPS)
def test_each_jump_samples_the_enumerated_posterior(move, name):
    assert largest_error(move, name) < 4


@pytest.mark.parametrize(
    ("move", "term"), [(Jumps.revisit, "_log_labellings"), (Jumps.birth_or_death, "_log_anchor_odds")]
)
def test_enumeration_exposes_a_ratio_with_a_term_left_out(move, term, monkeypatch):
    monkeypatch.setattr(regime_jumps, term, lambda *_: 0.0)
    assert largest_error(move, "conjugate") > 4


@pytest.mark.parametrize("prior", [geweke.INDEPENDENT, geweke.CONJUGATE])
def test_jumps_and_a_sweep_keep_the_joint_distribution(prior):
    assert np.abs(geweke.z_scores(geweke.jumping_sweep, prior, 400, 1, steps=2)).max() < 4


def test_a_guide_draws_partitions_as_often_as_it_says():
    rng = np.random.default_rng(2)
    guide = regime_jumps.Guide(*kernels.fit_guide(DATA, PRIORS["independent"], np.array([0, 0, 1, 1, 0]), 2, 0))
    paths = np.array([kernels.draw_path(DATA, *guide[:2], rng.random(5)) for _ in range(10_000)])
    checked = 0.0
    for path, count in zip(*np.unique(paths, axis=0, return_counts=True), strict=True):
        logs, numbers = kernels.log_chances(DATA, path, *Guides.of([guide]))
        if numbers.tolist() == [[0, 1]]:
            assert stats.binomtest(count, len(paths), np.exp(logs[0])).pvalue > 1e-4
            checked += count / len(paths)
    assert checked > 0.9


@pytest.mark.parametrize("length", [20, 21, 500, 501, 4000])
def test_nothing_is_learnt_in_the_half_that_is_kept(length, monkeypatch):
    steps, lessons = [], []
    monkeypatch.setattr(Jumps, "before_sweep", lambda self, chain, step: steps.append(step))
    monkeypatch.setattr(Jumps, "learn", lambda self, partitions: lessons.append(len(steps) // sampler.CHAINS))
    sampler.sample_posterior(DATA[2:].T, sampler.Settings(1, 4, "scaled", 10.0, 2, length, 1))
    assert sorted(steps) == sorted(sampler.CHAINS * list(range(length)))
    assert lessons[-1] == length - length // 2


def test_jumps_reconcile_chains_that_sweeps_leave_apart(monkeypatch):
    trial = rsiu.examples.clinical_trial(rng=1)
    assert not trial.inputs["demand"].warnings
    monkeypatch.setattr(Jumps, "before_sweep", lambda *_: None)
    with pytest.warns(rsiu.InputWarning, match="chains disagree"):
        rsiu.examples.clinical_trial(rng=1)
