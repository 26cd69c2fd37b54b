"""Design spaces too large to list, whose true values are known, on which searches are scored."""

import itertools
from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy import stats

import rsiu


@dataclass(frozen=True)
class Benchmark:
    """A problem with its truth. A design is any tuple of levels, in the order of `levels`."""

    levels: dict[str, Sequence[Any]]
    simulator: Any
    inputs: Callable[[np.random.Generator], dict[str, Any]]  # known exactly, or fitted to fresh data
    goal: str
    true_value: Callable[[Any], float]  # of the goal's output
    solve: Callable[[], tuple[Any, ...]]  # finds a truly best design
    where: Callable[[Any], bool] | None = None
    # With limits, the goal is the computed output "cost", and `true_value` computes it.
    at_most: Mapping[str, float] = field(default_factory=dict)
    true_means: Callable[[Any], Mapping[str, float]] = lambda design: {}  # of the limited outputs
    settle: Callable[[Any], bool] | None = None  # a quicker way to `feasible` than through `true_means`

    def problem(self, rng: Any = None) -> rsiu.Problem:
        """The problem on a Grid, with any data drawn from `rng`."""
        grid, inputs = rsiu.Grid(where=self.where, **self.levels), self.inputs(np.random.default_rng(rng))
        if not self.at_most:
            return rsiu.Problem(self.simulator, grid, inputs, goal=self.goal)
        limited = {"output": "cost", "computed": {"cost": self.true_value}, "at_most": self.at_most}
        return rsiu.Problem(self.simulator, grid, inputs, goal=self.goal, **limited)

    def feasible(self, design: Any) -> bool:
        if self.settle:
            return self.settle(tuple(design))
        return all(mean <= self.at_most[name] for name, mean in self.true_means(tuple(design)).items())

    def distance(self, design: Any) -> float:
        """How much worse than the optimum a design truly is. It is negative only if the design breaks a limit."""
        excess = self.true_value(design) - self.optimum
        return excess if self.goal == "min" else -excess

    @cached_property
    def design(self) -> Any:
        """The class of named tuples that the simulator takes."""
        return namedtuple("Design", self.levels)

    @cached_property
    def best(self) -> Any:
        return self.design(*self.solve())

    @property
    def optimum(self) -> float:
        return self.true_value(self.best)


# The flow line of Pichitlamken, Nelson and Hong: three stations, with blocking after service.

_TOTAL_RATE, _PLACES, _DISCARDED, _TIMED = 20, 20, 2000, 50


@numba.njit
def _throughput(design: Any, work1: Any, work2: Any, work3: Any) -> float:
    jobs, buffer3 = len(work1), _PLACES - design.buffer2
    left1, left2, left3 = 0.0, np.zeros(_PLACES + jobs), np.zeros(_PLACES + jobs)  # padded for the first jobs
    for job in range(jobs):
        at = _PLACES + job
        left1 = max(left1 + work1[job] / design.rate1, left2[at - design.buffer2])
        left2[at] = max(max(left1, left2[at - 1]) + work2[job] / design.rate2, left3[at - buffer3])
        left3[at] = max(left2[at], left3[at - 1]) + work3[job] / design.rate3
    return _TIMED / (left3[-1] - left3[-1 - _TIMED])


@numba.njit
def flow_line(design: Any, inputs: Any, rng: Any) -> float:
    jobs = _DISCARDED + _TIMED
    return _throughput(design, inputs.work1.draw(jobs), inputs.work2.draw(jobs), inputs.work3.draw(jobs))


def _rates_allowed(design: Any) -> bool:
    return design.rate1 + design.rate2 + design.rate3 <= _TOTAL_RATE


@cache
def _steady_throughput(design: tuple[int, ...]) -> float:
    """From the Markov chain of how many jobs have finished one station and not the next."""
    rate1, rate2, rate3, buffer2 = design
    buffer3 = _PLACES - buffer2
    states = list(itertools.product(range(buffer2 + 2), range(buffer3 + 2)))[:-1]  # a blocked job takes a place
    index = {state: row for row, state in enumerate(states)}
    generator = np.zeros((len(states), len(states)))
    for row, (second, third) in enumerate(states):
        for target, rate in [
            ((second + 1, third), rate1),
            ((second - 1, third + 1), rate2),
            ((second, third - 1), rate3),
        ]:
            if target in index:
                generator[row, index[target]] += rate
                generator[row, row] -= rate
    generator[:, 0] = 1  # one balance equation gives way to the sum of the chances
    chances = np.linalg.solve(generator.T, np.eye(len(states))[0])
    return rate3 * float(chances @ [third > 0 for _, third in states])


def _best_flow_line() -> tuple[int, ...]:
    """Throughput rises with each rate and is below the least, so few designs need be solved."""
    floor = _steady_throughput((_TOTAL_RATE // 3,) * 3 + (_PLACES // 2,))
    rates = itertools.product(range(int(floor) + 1, _TOTAL_RATE), repeat=3)
    designs = [(*one, buffer2) for one in rates if sum(one) == _TOTAL_RATE for buffer2 in range(1, _PLACES)]
    return max(designs, key=_steady_throughput)


# Its mean output, a count over a random time, is a little above the steady throughput by which it is scored.
FLOW_LINE = Benchmark(
    {"rate1": range(1, 19), "rate2": range(1, 19), "rate3": range(1, 19), "buffer2": range(1, _PLACES)},
    flow_line,
    lambda world: dict.fromkeys(["work1", "work2", "work3"], stats.expon()),
    "max",
    lambda design: _steady_throughput(tuple(design)),
    _best_flow_line,
    where=_rates_allowed,
)


# The (s, S) inventory of Koenig and Law, over 30 periods from a stock of S.

_DEMAND, _PERIODS, _SET_UP, _UNIT, _HOLDING, _BACKLOG = 25, 30, 32, 3, 1, 5
_POLICIES = {"s": range(20, 81), "S": range(40, 101)}
_DEMANDS = np.arange(101)  # more has a chance below 1e-29
_CHANCES = stats.poisson(_DEMAND).pmf(_DEMANDS)


@numba.njit
def _mean_cost(design: Any, demands: Any) -> float:
    stock, total = design.S, 0.0
    for demand in demands:
        if stock < design.s:
            total += _SET_UP + _UNIT * (design.S - stock)
            stock = design.S
        stock -= demand
        total += _HOLDING * max(stock, 0) + _BACKLOG * max(-stock, 0)
    return total / len(demands)


@numba.njit
def inventory(design: Any, inputs: Any, rng: Any) -> float:
    return _mean_cost(design, inputs.demand.draw(_PERIODS))


@cache
def _expected_cost(design: tuple[int, int]) -> float:
    """By backward recursion on the stock just after ordering, which lies between s and S."""
    low, high = design
    left = np.arange(low, high + 1)[:, None] - _DEMANDS
    keeping = (_HOLDING * np.maximum(left, 0) + _BACKLOG * np.maximum(-left, 0)) @ _CHANCES
    ordering = np.where(left < low, _SET_UP + _UNIT * (high - left), 0) @ _CHANCES
    following, to_go = np.where(left < low, high, left) - low, keeping
    for _ in range(_PERIODS - 1):
        to_go = keeping + ordering + to_go[following] @ _CHANCES
    return float(to_go[-1]) / _PERIODS


def _policy_allowed(design: Any) -> bool:
    return design.s <= design.S


INVENTORY = Benchmark(
    _POLICIES,
    inventory,
    lambda world: {"demand": stats.poisson(_DEMAND)},
    "min",
    lambda design: _expected_cost(tuple(design)),
    lambda: min((one for one in itertools.product(*_POLICIES.values()) if one[0] <= one[1]), key=_expected_cost),
    where=_policy_allowed,
)


# A treatment centre with the structure and settings of treat-sim, by Monks and Harper. Like it, it reads `params`.

STAFF = {
    "n_triage": range(1, 4),
    "n_reg": range(1, 4),
    "n_exam": range(3, 7),
    "n_trauma": range(2, 7),
    "n_cubicles_1": range(1, 5),
    "n_cubicles_2": range(1, 4),
}
_WAGES = (300, 200, 500, 900, 350, 400)
CENTRE_LIMITS = {"triage_wait": 5, "minor_stay": 60, "trauma_wait": 10, "minors_late": 0.1}
HOURLY = np.array([71, 84, 265, 313, 444, 788, 942, 542, 494, 361, 348, 866, 541, 345, 159, 122, 66, 63]) / 30
LATE, _CLOSING, _MOST_PATIENTS = 90, 19 * 60, 350  # a day has 227 patients, give or take 16
_DAYS_RECORDED, _TIMES_RECORDED = 90, 1000


def _log_moments(mean: float, variance: float) -> tuple[float, float]:
    spread = np.log1p(variance / mean**2)
    return np.log(mean) - spread / 2, spread**0.5


class _Settings(NamedTuple):
    """The parameters of each input, with their published values."""

    triage: float = 3.0
    reg: tuple[float, float] = _log_moments(5, 2)
    exam: tuple[float, float] = (16.0, 3**0.5)
    trauma: float = 90.0
    non_trauma_treat: tuple[float, float] = _log_moments(13.3, 2)
    treated: float = 0.6
    is_trauma: float = 0.12


class _Day(NamedTuple):
    triage_wait: float
    minor_stay: float
    trauma_wait: float
    minors_late: float


def staff_cost(design: Any) -> float:
    return float(sum(wage * count for wage, count in zip(_WAGES, design, strict=True)))


def centre_inputs(world: np.random.Generator) -> dict[str, Any]:
    """Samples from the published settings stand in for a centre's records."""
    true, n = _Settings(), _TIMES_RECORDED
    hours = {
        f"hour{hour}": rsiu.fit(world.poisson(rate, _DAYS_RECORDED), "poisson") for hour, rate in enumerate(HOURLY)
    }
    return hours | {
        "triage": rsiu.fit(world.exponential(true.triage, n), "exponential"),
        "reg": rsiu.fit(world.lognormal(*true.reg, n), "lognormal"),
        "exam": rsiu.fit(world.normal(*true.exam, n), "normal"),
        "trauma": rsiu.fit(world.exponential(true.trauma, n), "exponential"),
        "trauma_treat": rsiu.fit(world.lognormal(*_log_moments(30, 4), n), "lognormal"),
        "non_trauma_treat": rsiu.fit(world.lognormal(*true.non_trauma_treat, n), "lognormal"),
        "treated": rsiu.fit(world.binomial(1, true.treated, n), "bernoulli"),
        "is_trauma": rsiu.fit(world.binomial(1, true.is_trauma, n), "bernoulli"),
    }


def _inputs_that_matter(world: np.random.Generator) -> dict[str, Any]:
    """The treatment that follows a trauma bed, and so its cubicles, bear on none of the four outputs."""
    return {name: one for name, one in centre_inputs(world).items() if name != "trauma_treat"}


@numba.njit
def _station(clock: Any, work: Any, servers: int, among: Any) -> float:
    """Serve patients in the order of `clock`, and move it on. Gives the mean wait of those seen before closing."""
    free_at, wait, seen = np.zeros(servers), 0.0, 0
    for who in np.argsort(clock):
        if among[who]:
            desk = np.argmin(free_at)
            start = max(free_at[desk], clock[who])
            if start < _CLOSING:
                wait, seen = wait + start - clock[who], seen + 1
            clock[who] = free_at[desk] = start + work[who]
    return wait / max(seen, 1)


@numba.njit
def _one_day(staff: Any, rates: Any, settings: Any, rng: Any) -> _Day:
    # Each patient's variates keep their place in the stream, however many patients come.
    arrived, need, work = np.empty(_MOST_PATIENTS), np.empty((2, _MOST_PATIENTS)), np.empty((5, _MOST_PATIENTS))
    now, count = 0.0, 0
    while count < _MOST_PATIENTS:
        now += rng.standard_exponential() * 60 / rates[int(now // 60) % len(rates)]  # at the last arrival's rate
        if now >= _CLOSING:
            break
        arrived[count], need[0, count], need[1, count] = now, rng.random(), rng.random()
        work[0, count] = settings.triage * rng.standard_exponential()
        work[1, count] = np.exp(settings.reg[0] + settings.reg[1] * rng.standard_normal())
        work[2, count] = max(0.5, settings.exam[0] + settings.exam[1] * rng.standard_normal())
        work[3, count] = settings.trauma * rng.standard_exponential()
        work[4, count] = np.exp(settings.non_trauma_treat[0] + settings.non_trauma_treat[1] * rng.standard_normal())
        count += 1
    clock, minor, treated = arrived[:count].copy(), np.empty(count, np.bool_), np.empty(count, np.bool_)
    for who in range(count):
        minor[who] = need[0, who] >= settings.is_trauma
        treated[who] = minor[who] and need[1, who] < settings.treated
    triage_wait = _station(clock, work[0], staff[0], np.ones(count, np.bool_))
    trauma_wait = _station(clock, work[3], staff[3], ~minor)
    _station(clock, work[1], staff[1], minor)
    _station(clock, work[2], staff[2], minor)
    _station(clock, work[4], staff[4], treated)
    stay, late, done = 0.0, 0, 0
    for who in range(count):
        if minor[who] and clock[who] < _CLOSING:
            stay, late, done = stay + clock[who] - arrived[who], late + (clock[who] - arrived[who] > LATE), done + 1
    return _Day(triage_wait, stay / done, trauma_wait, late / done)


@numba.njit
def centre(design: Any, inputs: Any, rng: Any) -> _Day:
    i = inputs
    morning = (i.hour0, i.hour1, i.hour2, i.hour3, i.hour4, i.hour5, i.hour6, i.hour7, i.hour8)
    evening = (i.hour9, i.hour10, i.hour11, i.hour12, i.hour13, i.hour14, i.hour15, i.hour16, i.hour17)
    rates = np.array([hour.params.mean for hour in morning + evening])
    settings = _Settings(
        i.triage.params.mean,
        (i.reg.params.mu, i.reg.params.sigma),
        (i.exam.params.mean, i.exam.params.sd),
        i.trauma.params.mean,
        (i.non_trauma_treat.params.mu, i.non_trauma_treat.params.sigma),
        i.treated.params.p,
        i.is_trauma.params.p,
    )
    return _one_day((design[0], design[1], design[2], design[3], design[4]), rates, settings, rng)


@numba.njit
def _many_days(staff: Any, settings: Any, count: int, rng: Any) -> Any:
    days = np.empty((count, 4))
    for day in range(count):
        days[day, 0], days[day, 1], days[day, 2], days[day, 3] = _one_day(staff, HOURLY, settings, rng)
    return days


@cache
def _brute_force(staff: tuple[int, ...], count: int) -> tuple[Any, Any]:
    """The outputs' means under the published settings, and their standard errors."""
    days = _many_days(staff, _Settings(), count, np.random.default_rng(count))
    return days.mean(axis=0), days.std(axis=0, ddof=1) / count**0.5


def _pathways(design: Any) -> list[tuple[tuple[int, ...], list[int]]]:
    """After triage the pathways share nothing, so each one's outputs are run once for all staffings of the other."""
    triage, reg, exam, trauma, cubicles, _ = design
    return [((triage, 1, 1, trauma, 1), [2]), ((triage, reg, exam, 1, cubicles), [0, 1, 3])]


def _centre_means(design: Any) -> dict[str, float]:
    means = np.empty(len(CENTRE_LIMITS))
    for staff, outputs in _pathways(design):
        means[outputs] = _brute_force(staff, 4**7)[0][outputs]
    return dict(zip(CENTRE_LIMITS, means.tolist(), strict=True))


def _meets(staff: tuple[int, ...], outputs: list[int]) -> bool:
    """More and more days are run, until the verdict is five standard errors clear or 65,536 have been."""
    limits = np.array(list(CENTRE_LIMITS.values()))[outputs]
    for power in range(2, 9):
        means, errors = (one[outputs] for one in _brute_force(staff, 4**power))
        # A few days can miss a long upper tail, so they may reject a design but not accept one.
        if np.any(means - 5 * errors > limits) or (power >= 4 and np.all(means + 5 * errors < limits)):
            break
    return bool(np.all(means <= limits))


def _centre_feasible(design: Any) -> bool:
    return all(itertools.starmap(_meets, _pathways(design)))


CENTRE = Benchmark(
    STAFF,
    centre,
    _inputs_that_matter,
    "min",
    staff_cost,
    lambda: next(filter(_centre_feasible, sorted(itertools.product(*STAFF.values()), key=staff_cost))),
    at_most=CENTRE_LIMITS,
    true_means=_centre_means,
    settle=_centre_feasible,
)


# The cheapest daily stock of twelve items, with a limit on the sales lost over all of them.

_SHELF, _DAYS_RUN = range(1, 11), 20
_LOST_SHARE = 0.05  # of the mean demand
_ALIKE_PRICE, _PENALTY = 10, 50  # of a unit in stock, and of a lost sale


class _Sales(NamedTuple):
    lost: float  # units a day


@numba.njit
def stock(design: Any, inputs: Any, rng: Any) -> _Sales:
    i, lost = inputs, 0.0
    for item, demand in enumerate((i.d1, i.d2, i.d3, i.d4, i.d5, i.d6, i.d7, i.d8, i.d9, i.d10, i.d11, i.d12)):
        lost += np.maximum(demand.draw(_DAYS_RUN) - design[item], 0).sum()
    return _Sales(lost / _DAYS_RUN)


def _stock_cost(prices: Sequence[int], design: Any) -> float:
    return float(sum(price * level for price, level in zip(prices, design, strict=True)))


def _cheapest_stock(prices: Sequence[int], losses: list[dict[int, float]], limit: float) -> tuple[int, ...]:
    """By dynamic programming: item by item, keep the stock that loses least for each total cost."""
    least: dict[int, tuple[float, tuple[int, ...]]] = {0: (0.0, ())}
    for price, loss in zip(prices, losses, strict=True):
        before, least = least, {}
        for (cost, (lost, levels)), level in itertools.product(before.items(), _SHELF):
            option = (lost + loss[level], (*levels, level))
            least[cost + price * level] = min(option, least.get(cost + price * level, option))
    return least[min(cost for cost, (lost, _) in least.items() if lost <= limit)][1]


def _expected_losses(demand: float) -> dict[int, float]:
    counts = np.arange(60)
    return {level: float(np.maximum(counts - level, 0) @ stats.poisson.pmf(counts, demand)) for level in _SHELF}


def _stocking(demands: Sequence[float], prices: Sequence[int], days: int) -> Benchmark:
    """Each item's demand is Poisson, and is fitted to `days` observations."""
    losses, limit = list(map(_expected_losses, demands)), round(_LOST_SHARE * sum(demands), 2)
    return Benchmark(
        {f"item{item}": _SHELF for item in range(1, 13)},
        stock,
        lambda world: {f"d{n}": rsiu.fit(world.poisson(mean, days), "poisson") for n, mean in enumerate(demands, 1)},
        "min",
        partial(_stock_cost, prices),
        partial(_cheapest_stock, prices, losses, limit),
        at_most={"lost": limit},
        true_means=lambda design: {"lost": sum(loss[level] for loss, level in zip(losses, design, strict=True))},
    )


STOCK = _stocking([1, 1.5, 2, 2, 2.5, 3, 3, 3.5, 4, 4, 4.5, 5], [9, 2, 14, 5, 20, 3, 11, 7, 16, 4, 12, 6], days=200)
# The items are alike, so a great many designs tie near the limit, and a search will skimp wherever the data ran low.
FEW_DATA = _stocking([3] * 12, [_ALIKE_PRICE] * 12, days=10)


@numba.njit
def priced_stock(design: Any, inputs: Any, rng: Any) -> float:
    return _ALIKE_PRICE * sum(design) + _PENALTY * stock(design, inputs, rng).lost


def _priced_cost(design: Any) -> float:
    return FEW_DATA.true_value(design) + _PENALTY * FEW_DATA.true_means(design)["lost"]


# The same, with a price on lost sales and no limit, so that the luck in the data falls on the goal.
FEW_DATA_PRICED = Benchmark(
    FEW_DATA.levels,
    priced_stock,
    FEW_DATA.inputs,
    "min",
    _priced_cost,
    lambda: min(((level,) * 12 for level in _SHELF), key=_priced_cost),
)


# Two hills: a broad one on which every machine does well, and a higher, narrow one that suits a single machine.

_TUNINGS = {"machine": ("lathe", "mill", "press", "saw"), "speed": range(25), "feed": range(25)}
_SHOCKS = 61  # designs that share a shock lie far apart, so common random numbers cancel only half the variance


def _height(machine: str, speed: int, feed: int) -> float:
    broad = (8.0 if machine == "mill" else 7.0) * np.exp(-((speed - 7) ** 2 + (feed - 8) ** 2) / 72)
    narrow = (10.0 if machine == "press" else 6.0) * np.exp(-((speed - 19) ** 2 + (feed - 18) ** 2) / 24)
    return max(broad, narrow)


_compiled_height = numba.njit(_height)


@numba.njit
def two_hills(design: Any, inputs: Any, rng: Any) -> float:
    shocks = inputs.shock.draw(_SHOCKS + 1)
    own = (ord(design.machine[0]) * 23 + design.speed * 8 + design.feed) % _SHOCKS
    return _compiled_height(design.machine, design.speed, design.feed) + shocks[own] + shocks[-1]


TWO_HILLS = Benchmark(
    _TUNINGS,
    two_hills,
    lambda world: {"shock": stats.norm()},
    "max",
    lambda design: float(_height(*design)),
    lambda: max(itertools.product(*_TUNINGS.values()), key=lambda design: _height(*design)),
)

BENCHMARKS = {"flow line": FLOW_LINE, "inventory": INVENTORY, "centre": CENTRE, "stock": STOCK, "two hills": TWO_HILLS}
