"""The kinds of input that test_input_kinds.py puts through every procedure. A new kind is one entry in KINDS.

Each kind's draws have mean MEAN, and n of its observations estimate that with variance VARIANCE / n. So one simulator
and one set of closed forms serve them all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import signal, stats

import rsiu

MEAN = VARIANCE = 10.0
FIRST = 280  # observations in the first fit
PERIOD, EDGES = 100, [0, 50, 100]
CATEGORIES = MEAN + np.sqrt(2 * VARIANCE) * np.array([-1, 0, 1])
WEEK = np.array([-3, -2, -1, 0, 1, 6, -1])

# The procedures, by what they need of an input.
AT_ONE_DISTRIBUTION = frozenset({"ocba"})
WITH_ERROR = AT_ONE_DISTRIBUTION | {
    *("compare", "search", "compare by reruns", "Comparison", "quantify", "quantify by bootstrap"),
    *("select", "select by seiu-mcb", "allocate", "plan_budget", "study", "study of a stream"),
    "knowledge_gradient",
}
WITH_WEIGHTS = frozenset({"hedge", "most_probable_best"})
EVERY = WITH_ERROR | WITH_WEIGHTS | {"select_robust", "StreamingQuantification"}


def rows(data, start, stop):
    return data[start:stop]


@dataclass(frozen=True)
class Kind:
    observe: Callable | None  # (rng, the mean at each observation) -> data, in the form that a batch takes
    fit: Callable  # data -> input
    mean_of: Callable = lambda params: np.mean(params.mean)  # the mean draw that these params give
    procedures: frozenset = WITH_ERROR  # those that take it; the others must refuse
    cut: Callable = rows  # (data, start, stop) -> the observations in that range
    has_error: bool = True  # whether it is an estimate with a covariance

    def data(self, size, seed=0, means=MEAN):
        return self.observe(np.random.default_rng(seed), np.full(size, means)) if self.observe else None

    def first_fit(self, data):
        return self.fit(self.cut(data, 0, FIRST) if self.observe else None)

    def batches(self, data, count, size):
        starts = range(FIRST, FIRST + count * size, size)
        return [{"x": self.cut(data, start, start + size)} if self.observe else {} for start in starts]


def normal(rng, means):
    return rng.normal(means, np.sqrt(VARIANCE))


def gamma(rng, means):
    return rng.gamma(MEAN**2 / VARIANCE, means * VARIANCE / MEAN**2)


def categories(rng, means):
    return CATEGORIES[rng.binomial(2, np.clip((means - CATEGORIES[0]) / np.ptp(CATEGORIES), 0, 0.9))]


def vectors(rng, means):
    return rng.normal(means[:, None], np.sqrt(2 * VARIANCE), (len(means), 2))


def autoregression(rng, means, rho=0.6):
    return means + signal.lfilter([1 - rho], [1, -rho], normal(rng, np.zeros(len(means))))


def weeks(rng, means):
    return normal(rng, means + np.resize(WEEK, len(means)))


def stays(rng, means):
    values = normal(rng, means)
    limits = means + rng.uniform(2, 8, len(means))
    return np.column_stack([np.minimum(values, limits), values > limits])


def counts(rng, means, intervals=2):
    """Poisson arrivals whose gaps have these means."""
    return rng.poisson(PERIOD / intervals / means[:, None], (len(means), intervals))


def dependent_counts(rng, means):
    """Totals that vary less than Poisson ones, and follow each other, so that their mean has the same variance."""
    totals = np.round(autoregression(rng, PERIOD / means)).astype(int)
    return np.column_stack([totals // 2, totals - totals // 2])


def counts_with_closures(rng, means):
    """Each seven open periods bring a spell of closed ones, which are no observations."""
    table = counts(rng, means).reshape(-1, 7, 2)
    return np.insert(table, [3] * 3, 0, axis=1).reshape(-1, 2)


def open_periods(data, start, stop):
    return data[start // 7 * 10 : stop // 7 * 10]


def times(rng, means):
    periods = np.repeat(np.arange(len(means)), rng.poisson(PERIOD / means))
    return np.sort(PERIOD * (periods + rng.random(len(periods))))


def whole_periods(data, start, stop):
    return data[(start * PERIOD <= data) & (data < stop * PERIOD)]


def mean_gap(params):
    return 1 / params.rates.mean()


def described_mean(params):
    """The family that describes unnamed data may be any that suits them."""
    if hasattr(params, "mean"):
        return np.mean(params.mean)
    if hasattr(params, "mu"):
        return np.mean(np.exp(params.mu + params.sigma**2 / 2))
    return np.mean(params.shape * params.scale)


def fit(family="auto", **options):
    return partial(rsiu.fit, family=family, **options)


def fit_arrivals(**options):
    return partial(rsiu.fit_arrivals, period=PERIOD, **options)


def cases(data):
    return rsiu.scenarios("normal", [{"mean": mean, "sd": np.sqrt(VARIANCE)} for mean in (9.8, 10, 10.2)]).updated(data)


KINDS = {
    "no family": Kind(gamma, fit(), described_mean),
    "empirical": Kind(gamma, fit("empirical")),
    "named family": Kind(gamma, fit("gamma"), described_mean),
    "counts": Kind(lambda rng, means: rng.poisson(means), fit("poisson")),
    "categorical": Kind(
        categories, fit("categorical"), lambda p: p.probabilities @ getattr(p, "categories", CATEGORIES)
    ),
    "vectors": Kind(vectors, fit("empirical")),
    "normal vectors": Kind(vectors, fit("multivariate_normal")),
    "dependent": Kind(autoregression, fit("empirical")),
    "dependent family": Kind(autoregression, fit("normal")),
    "seasonal": Kind(weeks, fit(period=7), described_mean),
    "seasonal empirical": Kind(weeks, fit("empirical", period=7), procedures=WITH_ERROR - {"Comparison"}),
    "seasonal family": Kind(weeks, fit("normal", period=7)),
    "censored": Kind(stays, lambda data: rsiu.fit(data[:, 0], "normal", censored=data[:, 1] > 0)),
    "arrival times": Kind(times, fit_arrivals(edges=EDGES), mean_gap, cut=whole_periods),
    "arrival counts": Kind(counts, fit_arrivals(), mean_gap),
    "arrival totals": Kind(partial(counts, intervals=1), fit_arrivals(edges=[0, PERIOD]), mean_gap),
    "arrivals with closures": Kind(counts_with_closures, fit_arrivals(drop_outages=True), mean_gap, cut=open_periods),
    "Poisson arrival times": Kind(times, fit_arrivals(edges=EDGES, poisson=True), mean_gap, cut=whole_periods),
    "dependent arrivals": Kind(dependent_counts, fit_arrivals(), mean_gap),
    "posterior": Kind(
        normal,
        partial(rsiu.posterior, family="normal"),
        procedures=WITH_ERROR | WITH_WEIGHTS | {"StreamingQuantification"},
    ),
    "Bayesian bootstrap": Kind(
        gamma, partial(rsiu.posterior, family="empirical"), procedures=WITH_ERROR | WITH_WEIGHTS
    ),
    "scenarios": Kind(
        normal,
        cases,
        procedures=AT_ONE_DISTRIBUTION | WITH_WEIGHTS | {"select_robust", "knowledge_gradient"},
        has_error=False,
    ),
    "known": Kind(None, lambda _: stats.norm(MEAN, np.sqrt(VARIANCE)), procedures=EVERY, has_error=False),
}
