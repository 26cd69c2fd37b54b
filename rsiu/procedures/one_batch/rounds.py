"""`compare` with no set number of replications: they double each round, for the designs that are still in."""

from typing import Any

import numpy as np

from rsiu import checks
from rsiu.inference import guards
from rsiu.inference.comparison_error import ComparisonErrors
from rsiu.inference.sources import Sources
from rsiu.kernels.base import Array
from rsiu.kernels.quantiles import bonferroni_quantile
from rsiu.procedures.one_batch.options import Options
from rsiu.procedures.one_batch.result import ComparisonResult, Look
from rsiu.procedures.result import settled
from rsiu.simulation.runner import Runner

_FIRST_ROUND = 20
_MOST_CALLS = 10_000_000  # with no budget; a tie between designs with known inputs would never end
# The last look has this share of the error rate. Those before it halve what is left, one after another.
_LAST_SHARE = 0.8
# Once the noise is this small beside the input error, endless runs would take under 5% off a width.
_NEGLIGIBLE_NOISE = 0.1
_MOST_COST = 3  # calls for each replication, with those that measure input error


def compare_in_rounds(runner: Runner, options: Options, budget: Any) -> ComparisonResult:
    k = len(runner.setup.designs)
    limit = (
        _MOST_CALLS
        if budget is None
        else checks.whole_number(
            f"budget, which has to cover {2 * _MOST_COST} calls for each of {k:,} designs,",
            budget,
            least=2 * _MOST_COST * k,
        )
    )
    if budget is not None and options.gradient in ("differences", "regression"):
        raise ValueError(
            f"The cost of gradient={options.gradient!r} grows with the parameters, so it can't keep to a "
            "budget. Leave one of them out."
        )
    limit = max(limit, _FIRST_ROUND * _MOST_COST * k) if budget is None else limit
    batch, looks = options.batch(runner), list[Look]()
    more = min(_FIRST_ROUND, limit // (_MOST_COST * k))
    while True:
        errors = batch.run_to(batch.replications + more)
        early, held = (
            options.look(errors, runner, (1 - _LAST_SHARE) / 2 ** (len(looks) + 1)),
            _held_back(errors, runner),
        )
        widths = np.where(held, np.inf, early.widths)
        early = early._replace(widths=widths, bounds=errors.pairs.against_the_best(errors.means, widths))
        kept = early.bounds.kept
        if settled(errors.means, early.bounds.lower, kept, options.delta):
            return options.result(runner, [*looks, early], "It ended with one design certified.")
        more = min(batch.replications, (limit - runner.calls) // (_MOST_COST * int(kept.sum())))
        spent = more < max(2, batch.replications // 10)
        if spent or not _runs_could_help(errors, kept, held, options, k):
            ending = (
                f"It ended at the budget of {limit:,} calls." if spent else "It ended because more runs can't help."
            )
            return options.result(runner, [*looks, options.look(errors, runner, _LAST_SHARE)], ending)
        looks.append(early)
        batch.keep(kept)


def _held_back(errors: ComparisonErrors, runner: Runner) -> Array:
    """The pairs that a rare event could still overturn, so that they wait while more runs can be had."""
    unseen = set(guards.unseen_inputs(errors.evidence)) - runner.watch.read
    return bool(unseen) | (errors.unvarying & (errors.replications < guards.FEWEST_IF_CONSTANT))


def _runs_could_help(errors: ComparisonErrors, kept: Array, held: Array, options: Options, designs: int) -> bool:
    """Whether less noise might yet separate the leader from a rival that is still in."""
    leader = int(errors.means.argmax())
    pairs, rivals = errors.pairs.of(leader)
    radii = np.full((2, len(errors.noise)), bonferroni_quantile(designs, _LAST_SHARE * options.alpha))
    side = (errors.pairs.first[pairs] == leader).astype(int)
    whole, from_inputs = (errors.widths(radii, noise=noise)[side, pairs] for noise in (True, False))
    at_best = errors.means[leader] - errors.means[rivals] + options.delta + 2 * np.sqrt(errors.noise[pairs])
    floor = from_inputs
    if not errors.evidence.reruns:  # a gradient's own noise widens the band too, and shrinks with the runs
        measured = Sources(errors, pairs).variance[:, :-1].sum(axis=1)
        floor = from_inputs * np.sqrt(measured / np.maximum(errors.input_variance()[pairs], 1e-300))
    hopeful = (at_best > floor) & (whole**2 > (1 + _NEGLIGIBLE_NOISE) * floor**2)
    return bool((kept[rivals] & (hopeful | held[pairs])).any())
