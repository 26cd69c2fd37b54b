"""The problems behind the files in tests/data, which released versions wrote."""

import numpy as np
from support import quiet_fit

import rsiu


def profit(order, inputs, rng):
    return 5 * min(order, inputs.demand.draw()) - 2 * order


def reads(order, inputs, rng):
    return 5 * min(order, -inputs.demand.params.mean * np.log(rng.random())) - 2 * order


def _uniforms(count):
    """Numbers that no library's generator has a hand in, since stored files rest on them."""
    return np.array([pow(16807, n + 5, 2**31 - 1) / 2**31 for n in range(count)])


DEMANDS = np.array([round(-10 * np.log(u), 3) for u in _uniforms(900)])
BATCHES = [{"demand": DEMANDS[61 + 20 * n : 81 + 20 * n]} for n in range(40)]


def problem(simulator=profit, designs=(3, 9, 15), goal="max", first=1, family="exponential"):
    return rsiu.Problem(simulator, designs, {"demand": quiet_fit(DEMANDS[first:61], family)}, goal=goal)


def many_inputs():
    """Twelve parameters, for a simulator outside Python."""
    inputs = {f"x{n}": quiet_fit(DEMANDS[100 * n : 100 * n + 80], "gamma") for n in range(6)}
    return rsiu.Problem(None, [1, 2], inputs, goal="min")


def run_elsewhere(runs):
    """The outputs of a table of runs, for either problem."""
    noise = -np.log((runs["seed"] + 0.5) / 2**31)
    if "demand.mean" in runs:
        return runs.assign(output=5 * np.minimum(runs["design"], noise * runs["demand.mean"]) - 2 * runs["design"])
    work = sum(runs[f"x{n}.shape"] * runs[f"x{n}.scale"] for n in range(6))
    return runs.assign(output=work * (1 + 0.1 * noise) / runs["design"] + 33 * runs["design"])


def allocate(simulator, bought, **options):
    """It adds the size of each purchase to `bought`."""

    def collect(size):
        bought.append(size)
        return DEMANDS[100 + sum(bought) - size :][:size]

    options |= {"collect": {"demand": collect}, "data_budget": 15}
    return rsiu.allocate(problem(simulator), stages=4, replications=60, **options)


def hedge_on_regimes(simulator, **options):
    demand = rsiu.fit_regimes(DEMANDS[:60] / 5 + np.repeat([5, 15, 5], 20), draws=8, sweeps=40, rng=1)
    return rsiu.hedge(rsiu.Problem(simulator, (3, 9, 15), {"demand": demand}, goal="max"), 240, risk="mean", **options)


def stall(order, inputs, rng):
    sold = min(order, inputs.demand.draw())
    return {"profit": 5 * sold - 2 * order, "waste": order - sold}


def with_a_limit(simulator=stall):
    """No family, named outputs and a limit, none of which version 1 could store."""
    inputs = {"demand": quiet_fit(DEMANDS[1:61])}
    return rsiu.Problem(simulator, (3, 9, 15), inputs, goal="max", output="profit", at_most={"waste": 5})
