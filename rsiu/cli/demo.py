"""`rsiu demo`: streaming selection on real data."""

import argparse
import warnings
from typing import Any

import numba
import numpy as np

import rsiu
from rsiu.text import listing, wrap

_PLANS = range(1, 9)
_BATCH, _REPLICATIONS = 100, 2000


@numba.njit
def visit_cost(planned: int, inputs: Any, rng: Any) -> float:
    visits = inputs.visits.draw()
    return max(planned - visits, 0) + 2 * max(visits - planned, 0)


def add_to(commands: Any) -> None:
    parser = commands.add_parser("demo", help="watch streaming selection on real data", description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="seed of the shuffle and the simulation (default 1)")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    from statsmodels.datasets import randhie

    records = np.random.default_rng(options.seed).permutation(randhie.load_pandas().data["mdvis"].to_numpy())
    print(
        wrap(
            "How many doctor visits should we plan for a patient, from 1 to 8? An unused visit costs 1 and a missing "
            f"one costs 2. Yearly counts from the RAND Health Insurance Experiment arrive {_BATCH} at a time, and we "
            "fit a negative binomial to them."
        ),
        end="\n\n",
        flush=True,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rsiu.InputWarning)  # the report repeats them
        visits = rsiu.fit(records[:_BATCH], "negative_binomial")
        problem = rsiu.Problem(visit_cost, _PLANS, {"visits": visits}, goal="min")
        selection = rsiu.StreamingSelection(problem, _REPLICATIONS, rng=options.seed)
        for start in range(_BATCH, len(records), _BATCH):
            result = selection.update({"visits": records[start : start + _BATCH]})
            if dropped := result.history["eliminated"].iloc[-1]:
                seen = result.observations["visits"]
                print(f"{seen:6,} records: drop {listing(dropped)}; left: {listing(result.subset)}", flush=True)
            if selection.done:
                break
    print(f"\n{result}\n")
    costs = {plan: np.mean(np.maximum(plan - records, 2 * (records - plan))) for plan in _PLANS}
    best = min(costs, key=costs.__getitem__)
    print(f"On all {len(records):,} records the best plan is {best}, at a mean cost of {costs[best]:.3f}.")
