"""The quick ways through large work give what the plain ways give."""

import threading

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import rsiu
from rsiu.inference.derivatives import slices
from rsiu.inference.pairs import Pairs
from rsiu.inference.resampling import redrawn
from rsiu.inputs import patterns
from rsiu.inputs.arrivals.process import ArrivalProcess
from rsiu.inputs.families.empirical import Empirical
from rsiu.inputs.series import Ranked
from rsiu.kernels import moments, picks, random
from rsiu.procedures.streaming import elimination
from rsiu.simulation.parallel import Pool


def in_slices_and_whole(monkeypatch, run):
    whole = run()
    monkeypatch.setattr(slices, "_SLICE_DESIGNS", 70)
    monkeypatch.setattr(elimination, "_PART_DESIGNS", 90)
    return run(), whole


def test_designs_in_slices_give_the_same_selection(monkeypatch):
    means, slopes = np.random.default_rng(0).normal(size=(2, 700))
    problem = rsiu.examples.normal_designs(means=means, slopes=slopes, curvatures=0.2, rng=0)
    sliced, whole = in_slices_and_whole(
        monkeypatch, lambda: rsiu.select(problem, problem.stream(50, rng=0), 40, max_stages=4, rng=0)
    )
    pd.testing.assert_frame_equal(sliced.bands, whole.bands, rtol=1e-9)
    assert sliced.replications == whole.replications
    assert 1 < len(whole.subset) < 700


@pytest.mark.parametrize("readers", [range(150), range(140, 150)])
def test_slices_share_their_reruns_whichever_designs_read_params(monkeypatch, readers):
    def simulator(design, inputs, rng):
        return design / 50 * (inputs.x.params.mean if design in readers else inputs.x.draw()) + rng.normal()

    inputs = {"x": rsiu.fit(np.random.default_rng(0).exponential(size=80), "exponential")}
    problem = rsiu.Problem(simulator, range(150), inputs, goal="max", common_random_numbers=False)
    sliced, whole = in_slices_and_whole(monkeypatch, lambda: rsiu.select(problem, [{}], 30, rng=0))
    pd.testing.assert_frame_equal(sliced.table, whole.table, rtol=1e-9)
    assert sliced.measured_by == whole.measured_by == "reruns"


def test_pairs_keep_their_moments_as_the_leaders_change():
    rng, pairs, kept = np.random.default_rng(0), Pairs.around(np.zeros(60, bool)), {}
    for most in (10, 10, 10, 100):
        pairs, centred = pairs.refocused(rng.integers(20, size=60) / 1.0, most), rng.exponential(size=(60, 5))
        pairs, ends = pairs.added(centred), list(zip(pairs.first, pairs.second, strict=True))
        new = {}
        for i, j in [*ends, *(end[::-1] for end in ends)]:
            gaps = centred[i] - centred[j]
            new[i, j] = kept.get((i, j), 0) + np.array([np.sum(gaps**2), np.sum(gaps**3), np.sum(abs(gaps) ** 3), 4])
        kept = new
        np.testing.assert_allclose(np.vstack([pairs.sums, pairs.freedom]).T, [kept[end] for end in ends])
    assert len(set(pairs.freedom)) > 2


def ragged(design, inputs, rng):
    x = inputs.x.draw(rng.integers(0, 6 + design))
    return {"total": np.sqrt(x).sum() / (5 + design) - 0.05 * (design == 1), "size": x.sum()}


@pytest.mark.parametrize("common", [True, False])
@pytest.mark.parametrize(("replications", "budget"), [(301, None), (None, 6000)])
def test_picks_that_are_worked_out_again_give_the_same_comparison(monkeypatch, common, replications, budget):
    inputs = {"x": rsiu.fit(np.random.default_rng(0).exponential(size=300), "empirical")}
    problem = rsiu.Problem(ragged, [1, 5, 6], inputs, goal="max", common_random_numbers=common, output="total")
    held = rsiu.compare(problem, replications, budget=budget, rng=0)
    monkeypatch.setattr(redrawn, "_STRIP_DRAWS", 30)
    again = rsiu.compare(problem, replications, budget=budget, rng=0)
    pd.testing.assert_frame_equal(again.table, held.table, rtol=1e-9)
    pd.testing.assert_frame_equal(again.outputs, held.outputs, rtol=1e-9)
    assert held.measured_by.startswith("score")


@pytest.mark.parametrize(("size", "rows"), [(37, 3), (37, 900), (70_000, 900)])
def test_resampling_picks_the_order_statistics(size, rows):
    rng = np.random.default_rng(0)
    x, u, used = rng.normal(size=size), rng.random((rows, 20)), rng.integers(21, size=rows)
    u[0, 0], used[0] = 1 - 2.0**-53, 20
    member, drawn = Empirical(Ranked.of(x)), np.arange(20) < used[:, None]
    expected = np.quantile(x, u, method="inverted_cdf")
    assert (member.quantile(u) == expected).all()
    assert (x[member.picks(u, used).positions] == expected[drawn]).all()
    assert (member.picks(u, used).levels == np.floor(256 * u[drawn])).all()


@pytest.mark.parametrize(("owners", "least", "most"), [(1, 1, 1), (1, 0, 2), (3, 0, 4)])
def test_sums_over_picks_match_a_loop(owners, least, most):
    rng = np.random.default_rng(0)
    counts, weights, table = rng.integers(least, most + 1, (9, owners)), rng.random((9, 3)), rng.random((6, 3))
    chosen, cells = rng.integers(6, size=counts.sum(), dtype=np.uint8), np.array([0, 3, 3, 1, 2, 0])
    (products, added), (outputs, subtracted) = np.zeros((2, 2, 4, 3)), np.zeros((2, 3, 9))
    for pick, row in zip(chosen, np.repeat(np.arange(counts.size), counts.ravel()), strict=True):
        run, designs = row // owners, row % owners if owners > 1 else slice(None)
        added[run % 2, cells[pick], designs] += weights[run, designs]
        subtracted[designs, run] -= table[pick, designs]
    picks.add_picks(products, weights, cells, chosen.astype(np.uint16), counts)
    picks.subtract_looked_up(outputs, table, chosen, counts)
    np.testing.assert_allclose(products, added)
    np.testing.assert_allclose(outputs, subtracted)


@pytest.mark.parametrize("owners", [1, 3])
def test_score_covariances_match_their_formula(owners):
    rng, m = np.random.default_rng(0), 1031
    y, scores, signs = rng.normal(size=(3, m)), rng.normal(size=(m, owners, 4)), rng.choice([-1.0, 1.0], (2, m))
    terms = y.T[..., None] * scores
    expected = [terms.sum(axis=0), *np.tensordot(signs, terms - terms.mean(axis=0), 1)]
    np.testing.assert_allclose(moments.score_covariances(y, scores, signs), np.array(expected) / (m - 1))


@pytest.mark.parametrize("dispersion", [0, 0.8])
def test_arrivals_invert_the_cumulative_rate(dispersion):
    edges, rates = np.array([0, 1, 1.001, 3, 4, 6]), np.array([0, 900, 2, 0, 0.5])
    u, levels = np.random.default_rng(0).random((40, 30)), np.empty((40, 60))
    random.fill_uniforms(u[:, 0].copy().view(np.uint64), 0, levels)
    levels = special.gammaincinv(1 / dispersion, levels) * dispersion if dispersion else levels**0
    gaps = ArrivalProcess(edges, np.append(rates, dispersion)).quantile(u)
    knots = np.append(0, np.cumsum(np.tile(np.diff(edges), 60)))
    for times, work, own in zip(gaps.cumsum(axis=1), stats.expon.ppf(u).cumsum(axis=1), levels, strict=True):
        cumulative = np.append(0, np.cumsum(np.outer(own, rates * np.diff(edges))))
        np.testing.assert_allclose(np.interp(times, knots, cumulative), work, rtol=1e-7)


def test_ranks_match_scipy():
    x = np.random.default_rng(0).poisson(3, 101)
    assert (patterns._centred_ranks(x) == stats.rankdata(x) - 51).all()


def test_the_calling_thread_takes_the_tasks_that_a_busy_one_cannot():
    begun, finished = threading.Event(), threading.Event()

    def task(number):
        if number == 0:
            begun.wait(60)
        elif number == 1:
            begun.set()
            finished.wait(60)
        elif number == 5:
            finished.set()
        return number, threading.current_thread() is threading.main_thread()

    assert list(Pool(2, None, threads=True).map(task, range(6))) == [(number, number != 1) for number in range(6)]
