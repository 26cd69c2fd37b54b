"""A simulator that keeps state is made harmless, or is noticed."""

import dataclasses
import pickle
import random
import tracemalloc
from functools import partial

import numba
import numpy as np
import pandas as pd
import pytest
import stored
from scipy import stats

import rsiu
from rsiu.simulation.engines.engine import Tape


def compared(simulator, designs=(3, 9, 15), replications=40, **options):
    return rsiu.compare(stored.problem(simulator, designs), replications, rng=1, **options)


def warned(result, words):
    return any(words in note for note in result.warnings)


@dataclasses.dataclass
class Shelf:
    stock: list


@pytest.mark.parametrize(
    ("make", "stock"),
    [
        (lambda q: {"stock": [q]}, lambda d: d["stock"]),
        (lambda q: ("shop", np.array([q], float)), lambda d: d[1]),
        (lambda q: Shelf([q]), lambda d: d.stock),
        (lambda q: pd.Series([float(q)]), lambda d: d),
    ],
)
def test_a_design_of_plain_data_is_fresh_at_each_call(make, stock):
    def empties(design, inputs, rng):
        order, stock(design)[0] = stock(design)[0], 0
        return stored.profit(order, inputs, rng)

    designs = {q: make(q) for q in (3, 9, 15)}
    result = compared(empties, designs)
    assert result.table["mean"].tolist() == compared(stored.profit).table["mean"].tolist()
    assert [stock(design)[0] for design in designs.values()] == [3, 9, 15]
    assert not warned(result, "changed its design")


def test_a_change_that_reaches_later_replications_warns():
    class Machine:
        wear = 0

    def wears(machine, inputs, rng):
        machine.wear += 1
        return inputs.demand.draw()

    def seldom(design, inputs, rng):
        design["broken"] |= rng.random() < 0.02
        return inputs.demand.draw()

    @numba.njit
    def compiled(design, inputs, rng):
        design[1][0] += 1
        return inputs.demand.draw()

    assert warned(compared(wears, {"a": Machine(), "b": Machine()}), "changed its design")
    assert warned(compared(seldom, {n: {"broken": False} for n in "ab"}, 400), "changed its design")
    assert warned(compared(compiled, {n: (n, np.zeros(1)) for n in (1, 2)}), "changed its design")
    assert not warned(compared(lambda d, i, r: i.demand.draw(), {"a": Machine(), "b": Machine()}), "changed")


def test_a_reused_return_value_is_read_at_once():
    total = np.zeros(())

    def in_place(*arguments):
        total[...] = stored.profit(*arguments)
        return total

    assert compared(in_place).table.equals(compared(stored.profit).table)


OWN = np.random.default_rng(0)


def noise():
    return OWN.normal()


class Model:
    def __init__(self):
        self.sources = {"noise": random.Random(1)}

    def __call__(self, design, inputs, rng):
        return self.sources["noise"].random()


@pytest.mark.parametrize(
    "simulator",
    [
        lambda *_: noise(),
        lambda *_: OWN.spawn(1)[0].normal(),
        pickle.loads(pickle.dumps(Model())),
        partial(lambda *_, own: own.rand(), own=np.random.RandomState(0)),
        partial(lambda *_, frozen: frozen.rvs(), frozen=stats.norm()),
    ],
)
def test_a_generator_of_its_own_warns(simulator):
    assert warned(compared(simulator, replications=5), "generator of its own")


def test_a_generator_that_is_not_drawn_from_is_no_fault():
    frozen = stats.norm()
    assert not warned(compared(lambda d, i, rng: frozen.rvs(random_state=rng) if d else noise()), "of its own")


def test_drawing_inside_prange_is_refused():
    @numba.njit(parallel=True)
    def total(stream):
        found = 0.0
        for _ in numba.prange(100):
            found += stream.draw()
        return found

    with pytest.raises(rsiu.SimulatorError, match=r"inside numba\.prange, in total"):
        compared(numba.njit(lambda design, inputs, rng: total(inputs.demand)))


@numba.njit
def until_sold_out(design, inputs, rng):
    room, sold = np.empty(1_000_000), 0.0
    days = 0
    while sold < 100 * design:
        room[days] = inputs.demand.draw()
        sold, days = sold + room[days], days + 1
    return room[:days].max() + days


def test_outrunning_a_tape_leaks_nothing_and_changes_no_output():
    assert compared(until_sold_out).table.equals(compared(until_sold_out.py_func).table)
    tracemalloc.start()
    try:
        compared(until_sold_out)
        assert tracemalloc.get_traced_memory()[0] < 4_000_000
    finally:
        tracemalloc.stop()


def test_an_interrupt_while_a_tape_is_lengthened_gets_through(monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(Tape, "longer", interrupted)
    with pytest.raises(KeyboardInterrupt):
        compared(until_sold_out)
