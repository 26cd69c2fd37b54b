"""Each guard switched off in turn: what it costs in width, and what it buys in coverage."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import rsiu
from rsiu.inputs.plain.model import bare_fit
from rsiu.kernels.base import Array, Floats
from validation import judging, widths
from validation.judging import VARIANTS
from validation.report import Report
from validation.width_models import compiled

_NOISE, _LOGNORMAL_NOISE, _MEAN_OF_DRAWS, _SHARE_OVER_3 = range(4)
_CATEGORIES = 30


@compiled
def _draws(kind: int, inputs: Any, rng: Any) -> float:
    if kind == _NOISE:
        return rng.standard_normal()
    if kind == _LOGNORMAL_NOISE:
        return inputs.x.draw() * np.exp(1.5 * rng.standard_normal() - 1.125)
    if kind == _MEAN_OF_DRAWS:
        return inputs.x.draw(30).mean()
    return (inputs.x.draw(30) > 3).mean() if kind == _SHARE_OVER_3 else 0.0


@compiled
def _parabola(kind: int, inputs: Any, rng: Any) -> float:
    return 0.0 if kind < 0 else 1e-3 * rng.standard_normal() - (inputs.x.params.mean - 1) ** 2


@compiled
def _evenness(kind: int, inputs: Any, rng: Any) -> float:
    return 0.0 if kind < 0 else 1e-4 * rng.standard_normal() - np.sum(inputs.x.params.probabilities**2)


class Tie(NamedTuple):
    """A design against one whose output is constant, on one batch of data."""

    name: str
    simulator: Any
    kind: int
    truth: Any
    family: str
    observations: int
    replications: int
    mean: float


_EXPONENTIAL, _EVEN = stats.expon(), stats.randint(0, _CATEGORIES)
TIES = [
    Tie("5 normal outputs", _draws, _NOISE, _EXPONENTIAL, "exponential", 2000, 5, 0),
    Tie("100 lognormal outputs", _draws, _LOGNORMAL_NOISE, _EXPONENTIAL, "exponential", 2000, 100, 1),
    Tie("8 normal data", _draws, _MEAN_OF_DRAWS, stats.norm(), "normal", 8, 100, 0),
    Tie("15 exponential data", _draws, _MEAN_OF_DRAWS, _EXPONENTIAL, "exponential", 15, 100, 1),
    Tie("100 resampled lognormals", _draws, _MEAN_OF_DRAWS, stats.lognorm(1), "empirical", 100, 100, np.exp(0.5)),
    Tie("a 5% tail of 100 resampled data", _draws, _SHARE_OVER_3, _EXPONENTIAL, "empirical", 100, 100, np.exp(-3)),
    Tie("the top of a parabola", _parabola, 0, _EXPONENTIAL, "exponential", 200, 40, 0),
    Tie(f"concave in {_CATEGORIES} categories", _evenness, 0, _EVEN, "categorical", 3000, 60, -1 / _CATEGORIES),
]


def _tied(position: int, seed: int) -> Floats:
    tie = TIES[position]
    fitted = bare_fit(tie.truth.rvs(tie.observations, random_state=np.random.default_rng(seed)), tie.family)
    problem = rsiu.Problem(tie.simulator, [-1, tie.kind], {"x": fitted}, goal="max")
    return judging.one_batch(problem, tie.replications, seed, two_sided=False)


def _worse_side(bounds: Floats, truth: float) -> Array:
    """(repeats, variants): whether the best was kept, if it is whichever of the two designs is lost more often."""
    held = judging.held(bounds, truth)
    return np.where(held[0].sum(axis=0) < held[1].sum(axis=0), *held)


def _problems(report: Report) -> Iterator[tuple[str, Array]]:
    """Each problem, and whether each repeat went well under each variant."""
    for position, tie in enumerate(TIES[:2] if report.quick else TIES):
        kept = _worse_side(widths.repeats(report, _tied, position, 800), tie.mean)
        report.require_level(kept[:, 0].mean(), len(kept), f"the near tie on {tie.name}")
        yield tie.name, kept
    for setting, bounds, truth in widths.ordinary(report):
        if setting.model in ("timeout", "insurer"):
            yield f"{setting.model}, all intervals", judging.held(bounds, truth).all(axis=0)
    detail, bounds = next(widths.details(report))
    yield "the share of odd draws", judging.held(bounds, detail.truth).all(axis=0)
    for duel, bounds, lead in widths.duels(report):
        yield f"`select` on the {duel.model}", _worse_side(bounds, lead)
    for name, bounds in widths.curved_ties(report):
        yield f"`select` on the {name}", _worse_side(bounds, 0.0)


def _needs(kept: Array, column: int) -> bool:
    """Whether a problem falls below its level without a guard, and further than chance explains once in a hundred."""
    count, without = len(kept), kept[:, column].sum()
    return bool(without < kept[:, 0].sum() and stats.binom.cdf(without, count, 1 - judging.ALPHA) < 0.01)


def run(report: Report) -> None:
    problems = dict(_problems(report))
    for name, kept in problems.items():
        shares = {variant: f"{share:.3f}" for variant, share in zip(VARIANTS, kept.mean(axis=0), strict=True)}
        report.add("guards_coverage", {"Problem": name, **shares})

    rows = [(bounds, truth) for _, bounds, truth in widths.ordinary(report)]
    in_a_batch = stats.gmean([widths.over_oracle(*row) for row in rows])
    covered = np.mean([judging.held(*row).all(axis=0).mean(axis=0) for row in rows], axis=0)
    in_a_stream = stats.gmean([judging.median_widths(bounds)[:, -1] for _, bounds, _ in widths.duels(report)])
    for column, variant in enumerate(VARIANTS):
        row = {
            "Switched off": variant if column else "None",
            "Width, one batch": f"{in_a_batch[column] / in_a_batch[0] - 1:+.1%}",
            "Width, stream": f"{in_a_stream[column] / in_a_stream[0] - 1:+.1%}",
            "Covered": f"{covered[column]:.3f}",
        }
        if column:
            losses = {name: kept[:, 0].mean() - kept[:, column].mean() for name, kept in problems.items()}
            needing = [name for name, kept in problems.items() if _needs(kept, column)]
            hardest = max(needing or problems, key=losses.__getitem__)
            with_it, without = problems[hardest][:, [0, column]].mean(axis=0)
            row["Matters most on"] = hardest if losses[hardest] > 0 else "nothing"
            row["With, without"] = f"{with_it:.3f}, {without:.3f}" if losses[hardest] > 0 else ""
            row["Needed"] = "yes" if needing else "**no**"
        report.add("guards", row)
