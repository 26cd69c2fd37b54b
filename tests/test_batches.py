"""A later batch is read and checked as the same data would be in a first fit, whatever the kind of input."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import assert_mean

import rsiu
from rsiu.inputs.arrivals.process import ArrivalProcess
from rsiu.inputs.censored.likelihood import Censored, log_likelihood, log_rank_p_value
from rsiu.inputs.families.family import FAMILIES
from rsiu.inputs.monitor import Monitor
from rsiu.inputs.patterns import patterns_in, season_length
from rsiu.legacy.findings import finding_from_text

pytestmark = pytest.mark.filterwarnings("ignore::rsiu.InputWarning")
WEEK = np.arange(10.0, 17)


def shop(days, rate=80, seed=0):
    """Hours of arrival, from 09:00 to 17:00 on each of these days."""
    rng = np.random.default_rng(seed)
    return np.sort(np.concatenate([24 * day + 9 + 8 * rng.random(rng.poisson(rate)) for day in days]))


def twins(model):
    """No stream can part these designs."""
    return rsiu.Problem(lambda d, inputs, rng: float(len(inputs.x.draw(3))), {"a": 0, "b": 0}, {"x": model}, goal="max")


def stays(rng, mean, size, limit=25):
    values = rng.exponential(mean, size)
    return np.column_stack([np.minimum(values, limit), values > limit])


def censored_fit(rows):
    return rsiu.fit(rows[:, 0], "exponential", censored=rows[:, 1])


def weeks(rng, count, means=WEEK):
    return rng.normal(np.tile(means, count))


# Each gives a first fit and one batch, which has changed by the factor `by`.
STREAMS = {
    "plain": lambda rng, by: (rsiu.fit(rng.exponential(10, 200), "exponential"), rng.exponential(10 * by, 190)),
    "other categories": lambda rng, by: (
        rsiu.fit(rng.choice(list("abcd"), 200, p=[0.5, 0.48, 0.01, 0.01])),
        rng.choice(list("abef"), 190, p=[0.5 / by, 0.98 - 0.5 / by, 0.01, 0.01]),
    ),
    "turns constant": lambda rng, by: (
        rsiu.fit(rng.poisson(3, 200), "empirical"),
        rng.poisson(3, 100) if by == 1 else np.full(100, 3),
    ),
    "vectors turn constant": lambda rng, by: (
        rsiu.fit(rng.normal(size=(200, 2))),
        rng.normal(size=(50, 2)) if by == 1 else np.zeros((50, 2)),
    ),
    "events stop": lambda rng, by: (rsiu.fit(rng.binomial(1, 0.4, 200)), rng.binomial(1, 0.4 / by**3, 150)),
    "events start": lambda rng, by: (rsiu.fit(rng.poisson(0.01, 200), "poisson"), rng.poisson(0.01 * by**4, 100)),
    "prior at odds": lambda rng, by: (
        rsiu.posterior(rng.exponential(10, 100), "exponential", prior={"shape": 300, "scale": 9000}),
        rng.exponential(10 * by, 190),
    ),
    "censored": lambda rng, by: (censored_fit(stays(rng, 10, 200)), stays(rng, 10 * by, 90)),
    "censored nearly always": lambda rng, by: (censored_fit(stays(rng, 10, 200, 3)), stays(rng, 10 * by**3, 200, 3)),
    "seasons": lambda rng, by: (rsiu.fit(weeks(rng, 60), period=7, dependent=False), weeks(rng, 6, WEEK + by - 1)),
    "one season": lambda rng, by: (
        rsiu.fit(weeks(rng, 60), "empirical", period=7),
        weeks(rng, 14, WEEK * [1, 1, 1, 1, 1, by, 1]),
    ),
    "arrivals": lambda rng, by: (rsiu.fit_arrivals(rng.poisson(30, (12, 2)), period=24), rng.poisson(30 * by, (2, 2))),
    "time of day": lambda rng, by: (
        rsiu.fit_arrivals(rng.poisson([20, 60], (30, 2)), period=24),
        rng.poisson([20 * by, 80 - 20 * by], (5, 2)),
    ),
}


@pytest.mark.parametrize("kind", STREAMS)
@pytest.mark.parametrize("by", [1, 3])
def test_a_stream_that_runs_out_is_doubted_if_it_has_changed(kind, by):
    model, batch = STREAMS[kind](np.random.default_rng(0), by)
    result = rsiu.select(twins(model), [{"x": batch}], 10, rng=1)
    assert ("x has no drift" in result.guarantee) == (by > 1)


@pytest.mark.parametrize("kind", STREAMS)
def test_steady_streams_are_seldom_doubted(kind):
    def is_doubted(seed):
        model, batch = STREAMS[kind](np.random.default_rng(seed), 1)
        monitor = Monitor(model, model).after(model.updated(batch), batch).checked()
        return any(one.rejects("x") for one in monitor.findings)

    assert sum(map(is_doubted, range(20))) == 0  # each has a chance of under 0.001


def test_rare_categories_keep_the_level_of_the_dependence_test():
    streams = np.random.default_rng(0).choice(4, (600, 190), p=[0.5, 0.48, 0.01, 0.01])
    assert sum(patterns_in(x).dependence_p < 0.001 for x in streams) <= stats.binom.isf(0.005, 600, 0.001)


def test_rare_events_have_a_season_only_if_they_keep_to_it():
    assert not any(map(season_length, np.random.default_rng(0).binomial(1, 0.01, (300, 400))))
    assert season_length((np.arange(70) % 7 == 5).astype(int)) == 7


def test_a_rejected_family_is_reported_once():
    x = np.random.default_rng(0).normal(10, 1, 400)
    result = rsiu.select(twins(rsiu.posterior(x[:200], "exponential")), [{"x": x[200:]}], 10, rng=1)
    assert sum("fit is rejected" in warning for warning in result.warnings) == 1


@pytest.mark.parametrize("options", [{}, {"censored": np.arange(300) % 50 == 0}])
@pytest.mark.parametrize("change_at", [600, 2000])
def test_a_change_is_placed_among_all_the_observations(options, change_at):
    x = np.random.default_rng(0).normal(np.where(np.arange(2300) < change_at, 10, 20))
    result = rsiu.select(twins(rsiu.fit(x[:300], "normal", **options)), [{"x": x[300:]}], 10, rng=1)
    (place,) = re.findall(r"near observation (\d+)", " ".join(result.warnings))
    assert int(place) == pytest.approx(change_at, abs=10)


@pytest.mark.parametrize(
    ("options", "spoil", "found"),
    [
        ({}, lambda x: np.minimum(x, 11), "pile up"),
        ({"period": 7}, lambda x: np.minimum(x, 11), "pile up"),
        ({}, lambda x: x + np.resize(WEEK - 13, len(x)), "repeats every 7"),
    ],
)
def test_a_stream_is_warned_of_what_a_first_fit_is(options, spoil, found):
    first, later = np.random.default_rng(0).normal(10, 1, (2, 280))
    model = rsiu.fit(np.minimum(first, np.linspace(10.9, 10.99, 280)), **options)
    streamed = rsiu.select(twins(model), [{"x": spoil(later)}], 10, rng=1)
    found_in = [found in " ".join(one.warnings) for one in (model, rsiu.fit(spoil(later), **options), streamed)]
    assert found_in == [False, True, True]


FITS = {
    "plain": lambda x: rsiu.fit(x, "gamma"),
    "seasonal": lambda x: rsiu.fit(x, "gamma", period=2),
    "censored": lambda x: rsiu.fit(x, "gamma", censored=np.arange(len(x)) == 1),
    "posterior": lambda x: rsiu.posterior(x, "gamma"),
}
GOOD = np.random.default_rng(0).gamma(3, 2, 40)


@pytest.mark.parametrize("kind", FITS)
@pytest.mark.parametrize("bad", [-1.0, 0.0, np.nan, None, "7", 1e200])
def test_a_batch_is_refused_in_the_words_of_a_first_fit(kind, bad):
    data, errors = [*GOOD[:9], bad], []
    for read in (FITS[kind], FITS[kind](GOOD).updated):
        with pytest.raises(ValueError, match="position 9") as raised:
            read(data)
        errors.append(str(raised.value))
    assert errors[0] == errors[1]


@pytest.mark.parametrize("kind", FITS)
def test_value_counts_are_warned_of_in_a_batch_too(kind):
    counts = pd.Series(np.random.default_rng(0).poisson(20, 300)).value_counts()
    for read in (FITS[kind], FITS[kind](GOOD).updated):
        with pytest.warns(rsiu.InputWarning, match="value_counts"):
            read(counts)


@pytest.mark.parametrize(
    "fit", [rsiu.fit, lambda x: rsiu.posterior(x, "multivariate_normal"), lambda x: rsiu.fit_arrivals(x, period=24)]
)
def test_a_batch_has_its_columns_matched_by_name(fit):
    table = pd.DataFrame(np.random.default_rng(0).poisson([10, 50], (60, 2)), columns=["early", "late"])
    first, later = fit(table[:20]).updated(table[20:40]), table[40:]
    assert str(first.updated(later[["late", "early"]])) == str(first.updated(later.to_numpy()))


def test_a_change_in_the_censoring_alone_is_no_shift():
    rng = np.random.default_rng(0)
    rows = np.vstack([stays(rng, 10, 300, 5), stays(rng, 10, 200, 40)])
    samples = [stats.CensoredData.right_censored(part[:, 0], part[:, 1] > 0) for part in np.split(rows, [300])]
    p_value = log_rank_p_value(Censored(rows[:, 0], rows[:, 1] > 0), 300, 1.0)
    assert p_value == pytest.approx(stats.logrank(*samples).pvalue, rel=0.01)
    assert p_value > 0.01


@pytest.mark.parametrize("drop", [False, True])
@pytest.mark.parametrize("form", ["times", "table"])
@pytest.mark.parametrize("rate", [5, 80])  # at 5, one empty day could be chance, so a spell shows only later
def test_outages_in_batches_are_treated_as_in_one_fit(form, drop, rate):
    times, options = (
        shop([*range(30), *range(36, 50)], rate),
        {"period": 24, "edges": [9, 13, 17], "drop_outages": drop},
    )
    table = np.histogram2d(times // 24, times % 24, [np.arange(51), [0, 9, 13, 17, 24]])[0]
    model = rsiu.fit_arrivals(table[:30] if form == "table" else times[times < 30 * 24], **options)
    for day in range(30, 50):
        model = model.updated(table[[day]] if form == "table" else times[times // 24 == day])
    whole = rsiu.fit_arrivals(times, **options)
    assert (model.n, model.warnings) == (44 if drop else 50, whole.warnings)
    assert "6 of 50 periods are in 1 spell with no arrivals" in model.warnings[0]
    assert model.params.rates == pytest.approx(table.sum(axis=0) / [9, 4, 4, 7] / model.n)


@pytest.mark.parametrize(
    "first", [shop(range(30)), np.random.default_rng(0).poisson([0] * 9 + [10] * 8 + [0] * 7, (30, 24))]
)
@pytest.mark.parametrize(
    ("part", "end", "whole"), [(np.s_[:5], "end", 0), (np.s_[:-40], "end", 2), (np.s_[40:], "begin", 2)]
)
def test_a_partly_recorded_period_in_a_batch_is_left_out(first, part, end, whole):
    model = rsiu.fit_arrivals(first, period=24).updated(shop(range(30, 33), seed=1)[part])
    assert model.n == 30 + whole
    assert f"The records {end} part of the way" in model.warnings[0]
    assert model.updated(shop([33 if whole else 31], seed=2)).n == 31 + whole


def test_whole_days_of_groups_are_kept_and_a_cut_one_is_not():
    times = np.repeat(shop(range(60), 30), 6)  # by Poisson's odds, over a third of these days begin or end too far in
    model = rsiu.fit_arrivals(times[times < 30 * 24], period=24)
    for day in range(30, 60):
        model = model.updated(times[times // 24 == day])
    assert model.n >= 59
    assert sum(rsiu.fit_arrivals(times[times < day * 24], period=24).n < day for day in range(30, 60)) <= 1
    assert rsiu.fit_arrivals(times[times < 59 * 24 + 13], period=24).n == 59


def test_bursts_in_later_batches_are_found():
    bursts = np.add.outer(shop(range(10, 30), 27), [0, 1e-3, 3e-3]).ravel()
    model = rsiu.fit_arrivals(shop(range(10)), period=24, edges=[9, 17], poisson=True)
    assert (model.warnings, "not Poisson" in model.updated(bursts).warnings[0]) == ((), True)


def test_one_column_is_read_as_the_first_data_were():
    counted = rsiu.fit_arrivals([[20]] * 30, period=24, edges=[0, 24]).updated([[18], [22], [19], [21]])
    assert (counted.n, counted.params.rates * 24) == (34, pytest.approx([20]))
    timed = rsiu.fit_arrivals(shop(range(3)), period=24, edges=[0, 24])
    assert timed.updated(pd.DataFrame({"hour": shop([3, 4])})).n == 5
    stamps = pd.DataFrame({"at": pd.Timestamp("2024-03-01") + pd.to_timedelta(shop(range(3)), "h")})
    assert rsiu.fit_arrivals(stamps, period="1D", edges=[0, 86400]).n == 3


def test_simulated_batches_of_sparse_arrivals_keep_their_empty_periods():
    rng, truth = np.random.default_rng(0), ArrivalProcess(np.array([0.0, 24]), [0.5 / 24])
    problem, seen = twins(rsiu.fit_arrivals(truth.sample(60, rng), period=24)), []

    def procedure(problem, stream, rng):
        seen.append(result := rsiu.select(problem, stream, 5, max_stages=6, rng=rng))
        return result

    rsiu.study(procedure, problem, runs=3, batch=2, true_means=[0, 0], rng=1)
    assert [result.observations["x"] for result in seen] == [72] * 3


def test_a_clock_that_starts_again_may_open_with_an_empty_period_if_arrivals_are_sparse():
    assert rsiu.fit_arrivals(shop(range(100), 1), period=24).updated([35.0, 60.0]).n == 103
    with pytest.raises(ValueError, match="already given"):
        rsiu.fit_arrivals(shop(range(100)), period=24).updated(shop([1, 2]))


def test_resampled_seasons_move_their_draws_with_their_params():
    data = weeks(np.random.default_rng(0), 40)
    point = rsiu.fit(data, "empirical", period=7)._estimate_if_read
    moved = point.member.at(point.member.theta + np.linspace(-0.3, 0.3, 7))
    assert_mean(moved.quantile(np.random.default_rng(1).random((4000, 7))), moved.params.mean)


def test_a_simulator_may_draw_from_resampled_seasons_and_read_their_params():
    data = weeks(np.random.default_rng(0), 40)

    def simulate(design, inputs, rng):
        return inputs.x.draw(9)[0] + inputs.x.params.mean[0]

    problem = rsiu.Problem(simulate, [0], {"x": rsiu.fit(data, "empirical", period=7)}, goal="max")
    assert rsiu.quantify(problem, 2000, rng=1).variance["x"][0] == pytest.approx(4 * data[::7].var() / 40, rel=0.5)


def _changed(x, where, value):
    other = x.copy()
    other[where] = value
    return other


WEEKS, COUNTS = weeks(np.random.default_rng(0), 30), np.random.default_rng(0).poisson(30, (10, 4))


@pytest.mark.parametrize(
    ("fit", "data", "other"),
    [
        (lambda x: rsiu.fit(x, "normal", period=7), WEEKS, WEEKS * np.tile([1, 1, 1, 1, 1, 3, 1], 30)),
        (lambda x: rsiu.fit_arrivals(x, period=24), COUNTS, COUNTS[:, [0, 1, 3, 2]]),
        (lambda x: rsiu.fit(x, "categorical"), np.repeat(["a", "b"], 9), np.repeat(["a", "c"], 9)),
        (lambda x: rsiu.fit(x, "empirical", dependent=False), WEEKS, _changed(WEEKS, WEEKS.argmax(), 99)),
        (lambda x: rsiu.fit(x, "empirical", dependent=True), WEEKS, WEEKS[::-1]),
    ],
)
def test_loading_refuses_other_data_that_share_a_few_quantiles(fit, data, other, tmp_path):
    rsiu.StreamingSelection(twins(fit(data)), 10, rng=1).save(path := tmp_path / "saved")
    rsiu.StreamingSelection.load(path, twins(fit(data)))
    with pytest.raises(ValueError, match="the difference is in input 'x'"):
        rsiu.StreamingSelection.load(path, twins(fit(other)))


@pytest.mark.parametrize(
    ("family", "params", "frozen", "bounds"),
    [
        ("normal", {"mean": 1, "sd": 2}, stats.norm(1, 2), [20, 200]),
        ("lognormal", {"mu": 0, "sigma": 0.1}, stats.lognorm(0.1), [3, 1000]),
        ("weibull", {"shape": 3, "scale": 1}, stats.weibull_min(3), [4, 20]),
        ("gamma", {"shape": 2, "scale": 1}, stats.gamma(2), [50, 2000]),
        ("beta", {"a": 2, "b": 400}, stats.beta(2, 400), [0.2, 0.9]),
        ("poisson", {"mean": 3}, stats.poisson(3), [40, 400]),
        ("negative_binomial", {"mean": 3, "size": 3}, stats.nbinom(3, 0.5), [90, 2000]),
    ],
)
def test_a_bound_far_in_the_tail_has_its_probability(family, params, frozen, bounds):
    member = FAMILIES[family].from_params(params)
    for bound in bounds:
        if member.integer:
            expected = special.logsumexp(frozen.logpmf(bound + np.arange(200)))
        else:  # the trapezium rule, as far as the density takes to fall by a factor of e**30
            top = min(frozen.support()[1] - 1e-9, 3 * bound)
            top = optimize.brentq(lambda x, at=bound: frozen.logpdf(x) - frozen.logpdf(at) + 30, bound, top)
            grid, step = np.linspace(bound, top, 5000, retstep=True)
            expected = special.logsumexp(frozen.logpdf(grid + step / 2)) + np.log(step)
        assert log_likelihood(member, Censored(np.array([bound]), np.array([True]))) == pytest.approx(
            expected, abs=0.01
        )


def test_a_fit_with_a_far_bound_is_the_maximum_likelihood_one():
    x = np.append(np.random.default_rng(0).weibull(4, 300), 6.0)
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData.right_censored(x, x == 6), floc=0)
    assert rsiu.fit(x, "weibull", censored=x == 6).params == pytest.approx((shape, scale), rel=1e-3)


def test_a_censored_misfit_names_its_own_test():
    x = np.random.default_rng(0).normal(10, 1, 300)
    (warning,) = rsiu.fit(x, "exponential", censored=x > 12).warnings
    assert "Akritas's chi-square" in warning


def test_a_stored_sentence_rejects_what_its_finding_did():
    x = np.random.default_rng(0).normal(10, 1, 300).cumsum() % 50 + np.arange(300)
    findings = rsiu.fit(x, "exponential", dependent=False)._findings_now
    assert any(one.rejects("x") for one in findings)
    for finding in findings:
        restored = finding_from_text(str(finding))
        assert (str(restored), restored.rejects("x")) == (str(finding), finding.rejects("x"))
