"""Watch streaming selection on real data: counts of doctor visits, which arrive in batches."""

import argparse
from typing import Any

import numba
import numpy as np

import rsiu
from rsiu.cli.options import add_command, add_plot
from rsiu.cli.report import Report, selection_fields
from rsiu.text import listing, wrap

_PLANS = range(1, 9)
_BATCH, _REPLICATIONS = 100, 2000


@numba.njit
def visit_cost(planned: int, inputs: Any, rng: Any) -> float:
    visits = inputs.visits.draw()
    return max(planned - visits, 0) + 2 * max(visits - planned, 0)


def add_to(commands: Any) -> None:
    parser = add_command(commands, "demo", run, "watch streaming selection on real data", __doc__)
    parser.add_argument("--seed", type=int, default=1, help="seed of the shuffle and the simulation (default 1)")
    add_plot(parser, "the bands narrowing")


def run(options: argparse.Namespace) -> Report:
    from statsmodels.datasets import randhie

    def say(text: str) -> None:
        if not options.json:
            print(text, flush=True)

    records = np.random.default_rng(options.seed).permutation(randhie.load_pandas().data["mdvis"].to_numpy())
    question = (
        "How many doctor visits should we plan for a patient, from 1 to 8? An unused visit costs 1 and a missing "
        f"one costs 2. Yearly counts from the RAND Health Insurance Experiment arrive {_BATCH} at a time, and we "
        "assume no family for them."
    )
    say(wrap(question) + "\n")
    visits = rsiu.fit(records[:_BATCH])
    problem = rsiu.Problem(visit_cost, _PLANS, {"visits": visits}, goal="min")
    selection = rsiu.StreamingSelection(problem, _REPLICATIONS, rng=options.seed)
    for start in range(_BATCH, len(records), _BATCH):
        result = selection.update({"visits": records[start : start + _BATCH]})
        if dropped := result.history["eliminated"].iloc[-1]:
            say(f"{result.observations['visits']:6,} records: drop {listing(dropped)}; left: {listing(result.subset)}")
        if selection.done:
            break
    costs = {plan: np.mean(np.maximum(plan - records, 2 * (records - plan))) for plan in _PLANS}
    best = min(costs, key=costs.__getitem__)
    check = f"On all {len(records):,} records the best plan is {best}, at a mean cost of {costs[best]:.3f}."
    return Report(result, f"\n{result}\n\n{check}", selection_fields(result))
