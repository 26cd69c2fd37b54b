"""The benchmarks' truths against published values and plain enumeration, and the peers' budgets."""

import dataclasses
import itertools

import numpy as np
import pytest

from validation import search_models as models
from validation import search_peers


def test_the_flow_line_has_its_published_optimum():
    assert models.FLOW_LINE.best in [(6, 7, 7, 12), (7, 7, 6, 8)]
    assert models.FLOW_LINE.optimum == pytest.approx(5.776, abs=5e-4)


def test_the_inventory_simulator_has_the_mean_of_the_recursion():
    policy, demands = models.INVENTORY.design(24, 58), np.random.default_rng(0).poisson(25, (2000, 30))
    costs = np.array([models._mean_cost.py_func(policy, row) for row in demands])
    assert models.INVENTORY.true_value(policy) == pytest.approx(costs.mean(), abs=4 * costs.std() / 2000**0.5)


def test_the_cheapest_stock_is_that_of_enumeration():
    prices, losses = [7, 2, 5], [models._expected_losses(demand) for demand in (1.5, 4, 3)]
    allowed = [one for one in itertools.product(range(1, 11), repeat=3) if sum(map(dict.get, losses, one)) <= 0.5]
    found = models._cheapest_stock(prices, losses, 0.5)
    assert found in allowed
    assert np.dot(prices, found) == min(np.dot(allowed, prices))


@pytest.mark.parametrize("title", ["Optuna", "random"])
def test_a_peer_spends_its_budget_on_designs_that_are_allowed(title):
    peer = search_peers.PEERS[title]
    pytest.importorskip(peer.package)
    made = []

    def simulator(policy, inputs, rng):
        made.append(policy)
        return policy.S - policy.s + inputs.demand.draw()

    benchmark = dataclasses.replace(models.INVENTORY, simulator=simulator)
    pick = peer.solve(search_peers.Calls(benchmark, benchmark.inputs(None), 100, 0), 10)
    assert len(made) == 100
    assert pick[1] - pick[0] == min(policy.S - policy.s for policy in made) >= 0
