"""How wide the intervals are, and how long `select` takes, beside an oracle that knows the real errors."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import rsiu
from rsiu.kernels.base import Floats
from validation import judging
from validation.report import Report, mean_and_se
from validation.width_models import MODELS, SETTINGS, Data, Setting, compiled, true_means

_ORACLE_ERRORS = 2.8  # a one-sided test at 5% then has a power of 88%
_PILOT_STAGES, _TIED_STAGES, _CURVED_STAGES, _MOST_STAGES = 5, 15, 60, 500
_REPEATS: dict[Any, Floats] = {}


def repeats(report: Report, function: Callable[..., Any], subject: Any, full: int) -> Floats:
    """The function of each seed. It is kept, so that the study of the guards need not simulate again."""
    key = function, subject, report.runs(full, 2)
    if key not in _REPEATS:
        _REPEATS[key] = np.array(report.map(partial(function, subject), range(1, key[-1] + 1)))
    return _REPEATS[key]


def _marked(text: str, met: Any) -> str:
    return text if met else f"{text}, **missed**"


def _against_baseline(setting: Setting, seed: int) -> Floats:
    problem = MODELS[setting.model].problem(np.random.default_rng(seed), setting.sizes)
    bounds = judging.one_batch(problem, setting.replications, seed, two_sided=True)
    if seed == 1:  # what is judged must be what a user gets
        table = rsiu.compare(problem, setting.replications, rng=seed).against(problem.designs[0])
        np.testing.assert_allclose(-bounds[0], table[["difference", "upper", "lower"]].to_numpy().T, rtol=1e-6)
    return bounds


def ordinary(report: Report) -> Iterator[tuple[Setting, Floats, Floats]]:
    """Each setting, with its repeats' bounds and the true leads. A quick trial has only one."""
    for setting in SETTINGS:
        if not report.quick or setting == Setting("ward", (300,), 20):
            costs = true_means(setting.model, report.quick)
            yield setting, repeats(report, _against_baseline, setting, 200), costs[0] - costs[1:]


def over_oracle(bounds: Floats, truth: Floats) -> Floats:
    """For each variant, the median width over that of intervals which cover exactly 95% of these errors at once."""
    errors = np.abs(bounds[:, 0, 0] - truth)
    scale = np.sqrt(np.mean(errors**2, axis=0))
    oracle = 2 * scale * np.quantile(np.max(errors / scale, axis=1), 1 - judging.ALPHA)
    return stats.gmean(judging.median_widths(bounds) / oracle, axis=1)


def intervals(report: Report) -> None:
    groups: dict[bool, list[tuple[float, float]]] = {}
    for setting, bounds, truth in ordinary(report):
        covered, ratio = judging.held(bounds, truth).all(axis=0)[:, 0].mean(), over_oracle(bounds, truth)[0]
        groups.setdefault(MODELS[setting.model].held_out, []).append((covered, ratio))
        row = {
            "Model": setting.model,
            "Data": " days, ".join(f"{size:,}" for size in setting.sizes),
            "Replications": setting.replications,
            "Covered": _marked(f"{covered:.3f}", covered >= 0.93),
            "Width over the oracle's": _marked(f"{ratio:.2f}", ratio <= 2),
        }
        report.add("widths", row)
        report.require_level(covered, len(bounds), f"the intervals on {setting}")
    for held_out, rows in groups.items():
        covered, ratios = np.transpose(rows)
        typical = stats.gmean(ratios)
        row = {
            "Models": "The last three" if held_out else "The first five",
            "Mean coverage (0.95)": _marked(f"{covered.mean():.3f}", covered.mean() >= 0.95),
            "Least coverage (0.93)": _marked(f"{covered.min():.3f}", covered.min() >= 0.93),
            "Geometric mean width (1.25)": _marked(f"{typical:.2f}", typical <= 1.25),
            "Greatest width (2)": _marked(f"{ratios.max():.2f}", ratios.max() <= 2),
        }
        report.add("widths_targets", row)


class Duel(NamedTuple):
    """A model's baseline against one rival, in a stream."""

    model: str
    rival: int
    batch: int
    replications: int

    def problem(self, world: np.random.Generator, stages: int = 1) -> rsiu.Problem:
        model = MODELS[self.model]
        return model.problem(world, (stages * self.batch,), [model.designs[0], model.designs[self.rival]])

    def batches(self, world: np.random.Generator) -> Iterator[Data]:
        """The first stage has only the problem's own data."""
        yield {}
        while True:
            yield MODELS[self.model].data(world, self.batch)


DUELS = [Duel("ward", 3, 60, 10), Duel("shelf", 3, 30, 20)]


def _selected(limited: tuple[Duel, int], seed: int) -> tuple[int, bool, bool]:
    duel, most = limited
    problem = duel.problem(world := np.random.default_rng(seed))
    result = rsiu.select(problem, duel.batches(world), duel.replications, max_stages=most, rng=seed)
    return result.stages, *result.table["in_subset"]


def _pilot_lead(duel: Duel, seed: int) -> float:
    problem = duel.problem(np.random.default_rng(seed), _PILOT_STAGES)
    means = rsiu.compare(problem, _PILOT_STAGES * duel.replications, method="plug-in", rng=seed).table["mean"]
    return means.iloc[0] - means.iloc[1]


def _watched(duel: Duel, seed: int) -> Floats:
    problem = duel.problem(world := np.random.default_rng(seed))
    return judging.stream(problem, itertools.islice(duel.batches(world), _TIED_STAGES), duel.replications, seed)


def duels(report: Report) -> Iterator[tuple[Duel, Floats, float]]:
    """Each duel, with its repeats' bounds and the rival's true lead."""
    for duel in DUELS[:1] if report.quick else DUELS:
        costs = true_means(duel.model, report.quick)
        yield duel, repeats(report, _watched, duel, 150), costs[0] - costs[duel.rival]


def _kept_in_a_tie(report: Report, bounds: Floats, truth: float, name: str) -> list[str]:
    """A fixed cost that brings two designs within a hair moves their bounds by as much, and changes nothing else.

    So the first design would be kept just when the bounds below hold the truth, and the second when those above do.
    """
    shares = judging.held(bounds, truth)[:, :, 0].mean(axis=1)
    for share in shares:
        report.require_level(share, len(bounds), f"the near tie on {name}")
    return [_marked(f"{share:.3f}", share >= 0.95) for share in shares]


def streams(report: Report) -> None:
    for duel, bounds, lead in duels(report):
        stages, *kept = repeats(report, _selected, (duel, 5 if report.quick else _MOST_STAGES), 50).T
        # The variance falls as one over the stages.
        variance = _PILOT_STAGES * np.var(repeats(report, _pilot_lead, duel, 600), ddof=1)
        oracle = math.ceil(variance * (_ORACLE_ERRORS / lead) ** 2)
        row = {
            "Model": duel.model,
            "Data, replications a stage": f"{duel.batch}, {duel.replications}",
            "Stages": mean_and_se(stages),
            "The oracle's": oracle,
            "Ratio (1.6)": _marked(f"{stages.mean() / oracle:.2f}", stages.mean() <= 1.6 * oracle),
            "Near tie: kept the first, the second": "; ".join(_kept_in_a_tie(report, bounds, lead, duel.model)),
        }
        report.add("widths_stages", row)
        report.require_level(kept[int(lead > 0)].mean(), len(stages), f"select on {duel.model}")


def _subset(observations: int, seed: int) -> Floats:
    """The line with ten buffer sizes. Its repair times are known, so that only ten inputs are in doubt."""
    world, model = np.random.default_rng(seed), MODELS["line"]
    inputs = {
        name: rsiu.fit(values, "empirical") if name.startswith("w") else _KNOWN_REPAIRS
        for name, values in model.data(world, observations).items()
    }
    table = rsiu.compare(rsiu.Problem(model.simulator, range(1, 11), inputs, goal="min"), 20, rng=seed).table
    return table[["mean", "in_subset"]].to_numpy(float).T


_KNOWN_REPAIRS = stats.lognorm(0.7, scale=3 * math.exp(-(0.7**2) / 2))


def oracle_subset(costs: Floats) -> float:
    """The mean subset from these repeats' costs, given the real errors and each design's joint quantile."""
    behind = costs[:, :, None] - costs[:, None]
    sd = behind.std(axis=0) + np.eye(costs.shape[1])
    radii = np.quantile(np.max((behind - behind.mean(axis=0)) / sd, axis=2), 1 - judging.ALPHA, axis=0)
    return float((behind <= radii[:, None] * sd).all(axis=2).sum(axis=1).mean())


def subsets(report: Report) -> None:
    for observations in (100, 1000):
        costs, kept = repeats(report, _subset, observations, 150).swapaxes(0, 1)
        size, oracle = kept.sum(axis=1).mean(), oracle_subset(costs)
        row = {"Data": f"{observations:,}", "Subset": f"{size:.2f}", "The oracle's": f"{oracle:.2f}"}
        report.add("widths_subsets", row | {"Excess (1)": _marked(f"{size - oracle:.2f}", size <= oracle + 1)})


# Each response is 0 at the true means. The first comparison has 40 data of each input, and a standard error of 1.6.
RESPONSES = ["bump", "kink", "step", "saddle", "ridge"]
_TRUE_MEAN, _CURVED_BATCH = 10.0, 20


@compiled
def curved(shape: int, inputs: Any, rng: Any) -> float:
    """`shape` is a position in `RESPONSES`, or -1 for a design that is flat."""
    x, response = inputs.x.params.mean - _TRUE_MEAN, 0.0
    if shape == 0:
        response = np.exp(-x * x / 8) - 1
    elif shape == 1:
        response = -abs(x) / 2
    elif shape == 2:
        response = np.tanh(x / 0.8)
    elif shape == 3:
        response = x * (inputs.y.params.mean - _TRUE_MEAN) / 4
    elif shape == 4:
        response = np.exp(-((x - inputs.y.params.mean + _TRUE_MEAN) ** 2) / 16) - 1
    return response + 1e-4 * rng.standard_normal()


@compiled
def sharp(design: Any, inputs: Any, rng: Any) -> float:
    """The share of some draws whose whole part is odd, or which lie in a band that holds 6% of the distribution."""
    shape, draws = design
    if shape < 0:
        return 0.0
    x = inputs.x.draw(draws)
    return (np.floor(x) % 2).mean() if shape == 0 else ((x > 20) & (x < 24)).mean()


class Detail(NamedTuple):
    """A design that turns on fine detail of an exponential input with mean 40, against a flat one."""

    name: str
    draws: int
    observations: int
    replications: int
    stages: int = 0  # of a stream, each after the first with 50 more observations

    @property
    def truth(self) -> float:
        return 1 / (1 + math.exp(1 / 40)) if self.name == "odd" else math.exp(-20 / 40) - math.exp(-24 / 40)

    def bounds(self, seed: int) -> Floats:
        world = np.random.default_rng(seed)
        inputs = {"x": rsiu.fit(world.exponential(40, self.observations), "empirical")}
        problem = rsiu.Problem(sharp, [(-1, 0), (int(self.name != "odd"), self.draws)], inputs, goal="max")
        if not self.stages:
            return judging.one_batch(problem, self.replications, seed, two_sided=True)
        batches = [{"x": world.exponential(40, 50)} for _ in range(self.stages - 1)]
        return judging.stream(problem, [{}, *batches], self.replications, seed)


DETAILS = [
    Detail("odd", 100, 200, 30),
    Detail("odd", 100, 200, 100),
    Detail("odd", 8, 200, 30),
    Detail("odd", 100, 200, 30, stages=8),
    Detail("band", 100, 200, 30),
]


def details(report: Report) -> Iterator[tuple[Detail, Floats]]:
    for detail in DETAILS[:1] if report.quick else DETAILS:
        yield detail, repeats(report, Detail.bounds, detail, 100 if detail.stages else 400)


def fine_detail(report: Report) -> None:
    without = list(judging.VARIANTS).index("`fine_detail`")
    for detail, bounds in details(report):
        held, width = judging.held(bounds, detail.truth), judging.median_widths(bounds)[:, -1]
        # Each side of a stream's bounds has all of alpha.
        covered = held.mean(axis=1).min(axis=0) if detail.stages else held.all(axis=0).mean(axis=0)
        row = {
            "Output": detail.name,
            "Draws a run": detail.draws,
            "Data": detail.observations,
            "Replications": f"{detail.replications} a stage" if detail.stages else detail.replications,
            "Covered": _marked(f"{covered[0]:.3f}", covered[0] >= 0.93),
            "Without `fine_detail`": f"{covered[without]:.3f}",
            "Width over that without": f"{width[0] / width[without]:.2f}",
        }
        report.add("widths_detail", row)
        report.require_level(covered[0], len(bounds), f"the intervals on {detail}", 0.93)


def _curved_batch(name: str, seed: int) -> Floats:
    world = np.random.default_rng(seed)
    inputs = {one: rsiu.fit(world.exponential(_TRUE_MEAN, 2 * _CURVED_BATCH), "exponential") for one in "xy"}
    problem = rsiu.Problem(curved, [RESPONSES.index(name), -1], inputs, goal="max")
    return judging.one_batch(problem, 30, seed, two_sided=False)


def _curved_stream(name: str, seed: int) -> Floats:
    world = np.random.default_rng(seed)
    first, *batches = (
        {one: world.exponential(_TRUE_MEAN, _CURVED_BATCH) for one in "xy"} for _ in range(_CURVED_STAGES + 1)
    )
    inputs = {one: rsiu.fit(values, "exponential") for one, values in first.items()}
    return judging.stream(rsiu.Problem(curved, [RESPONSES.index(name), -1], inputs, goal="max"), batches, 20, seed)


def curved_ties(report: Report) -> Iterator[tuple[str, Floats]]:
    for name in RESPONSES[:1] if report.quick else RESPONSES:
        yield name, repeats(report, _curved_stream, name, 100)


def run(report: Report) -> None:
    intervals(report)
    fine_detail(report)
    streams(report)
    if not report.quick:  # the line is slow to compile
        subsets(report)
    for name, bounds in curved_ties(report):
        first, second = _kept_in_a_tie(report, bounds, 0.0, name)
        # One batch can't see what lies beyond its reruns, so this is a stated limit, and not a check.
        once = judging.held(repeats(report, _curved_batch, name, 400), 0.0)[:, :, 0].mean(axis=1).min()
        row = {"Response": name, "Kept it, when best": first, "Kept the flat design": second}
        report.add("widths_curved", row | {"`compare` kept the best": _marked(f"{once:.3f}", once >= 0.93)})
