"""Which calls take a problem, so that a procedure that refuses one names only calls that will not."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from rsiu.inputs.bayes.posterior import Posterior
from rsiu.inputs.bayes.scenarios import Scenarios, weighted
from rsiu.inputs.families.empirical import is_sample
from rsiu.inputs.families.family import Distribution
from rsiu.inputs.model import Estimated, Input, InputModel
from rsiu.inputs.regimes.model import Regimes
from rsiu.simulation.designs import as_numbers

if TYPE_CHECKING:
    from rsiu.simulation.problem import Setup

MOST_SCENARIOS = 100_000  # combinations of all the inputs' scenarios
_MOST_NAMED = 4  # more calls than this in one message are a catalogue, and not advice


def why_no_estimate(name: str, model: Input) -> TypeError | ValueError | None:
    """What keeps an input from the procedures that carry an estimate's error through the simulator."""
    if not isinstance(model, InputModel):
        return None
    if not isinstance(model, Estimated):
        return TypeError(
            f"Input {name!r} is {model!r}, but this procedure needs an estimate with a covariance, from rsiu.fit or "
            "rsiu.posterior."
        )
    return None if model.n else ValueError(f"Input {name!r} has seen no observations, and this procedure needs some.")


def estimated_inputs(setup: Setup) -> Mapping[str, Input]:
    """The inputs, for a procedure that needs an estimate of each uncertain one."""
    for name, model in setup.inputs.items():
        if (error := why_no_estimate(name, model)) is not None:
            raise type(error)(f"{error} {instead(setup)}")
    return setup.inputs


def can_be_handed_over(distribution: Distribution) -> bool:
    """Whether a table of runs can describe it to a simulator outside Python."""
    return not (is_sample(distribution) and distribution.period > 1)


def _models(setup: Setup) -> list[InputModel]:
    return [model for model in setup.inputs.values() if isinstance(model, InputModel)]


def _simulator(setup: Setup) -> bool:
    return setup.simulator is not None


def _by_hand(setup: Setup) -> bool:
    return setup.simulator is None and all(map(can_be_handed_over, setup.distributions.values()))


def _listable(setup: Setup) -> bool:
    return setup.designs.listable


def _box(setup: Setup) -> bool:
    return setup.designs.box is not None


def _distances(setup: Setup) -> bool:
    """Whether the designs are points, and more than one."""
    designs = setup.designs
    if designs.box:
        return bool((designs.box.lower < designs.box.upper).any())
    if not designs.listable:
        return False
    points = as_numbers(list(designs.allowed()) if designs.grid else designs.values)
    return points is not None and bool((points != points[0]).any())


def _no_limits(setup: Setup) -> bool:
    return not setup.limits


def _data(setup: Setup) -> bool:
    return bool(_models(setup))


def _estimates(setup: Setup) -> bool:
    return all(why_no_estimate(name, model) is None for name, model in setup.inputs.items())


def _posteriors(setup: Setup) -> bool:
    sets = [weighted(model) for model in _models(setup)]
    if all(sets):
        return math.prod(len(one.members) for one in sets if one) <= MOST_SCENARIOS
    return all(isinstance(model, Posterior | Scenarios | Regimes) for model in _models(setup))


# What each call needs of a problem, with the likeliest to help first. The classical procedures are never advised,
# since they ignore the inputs' error.
_NEEDS: dict[str, tuple[Callable[[Setup], bool], ...]] = {
    "compare": (_simulator, _listable, _estimates),
    "select": (_simulator, _listable, _estimates),
    "search": (_simulator, _estimates),
    "allocate": (_simulator, _listable, _estimates),
    "quantify": (_simulator, _listable, _estimates),
    "hedge": (_simulator, _listable, _no_limits, _posteriors),
    "most_probable_best": (_simulator, _listable, _no_limits, _posteriors),
    "optimize.minibatch_spsa": (_simulator, _box, _no_limits, _posteriors),
    "optimize.bayesian_sgd": (_simulator, _box, _no_limits, _posteriors),
    "optimize.streaming_sa": (_simulator, _box, _no_limits, _data),
    "optimize.knowledge_gradient": (_simulator, _no_limits, _distances),
    "Comparison": (_by_hand, _listable, _estimates),
    "StreamingSelection": (_by_hand, _listable, _estimates),
}


def _takes(call: str, setup: Setup) -> bool:
    return all(need(setup) for need in _NEEDS[call])


def instead(setup: Setup, closest: str = "", advice: str = "") -> str:
    """A sentence that names calls which take the problem. It is `advice` if the call `closest` is one."""
    if closest and _takes(closest, setup):
        return advice
    takers = list(itertools.islice((call for call in _NEEDS if _takes(call, setup)), _MOST_NAMED))
    if not takers:
        return _smallest_change(setup)
    *others, last = (f"rsiu.{call}" for call in takers)
    calls = f"{', '.join(others)} or {last}" if others else last
    return f"Use {calls}." if _simulator(setup) else f"Use ask() and tell(), on {calls}."


def _smallest_change(setup: Setup) -> str:
    """For a problem that nothing takes. With these changes, something does."""
    changes = []
    if not _simulator(setup) and not (_by_hand(setup) and _listable(setup)):
        changes.append("give it a simulator")
    if names := [repr(name) for name, model in setup.inputs.items() if why_no_estimate(name, model) is not None]:
        changes.append(f"learn {' and '.join(names)} from data, with rsiu.fit or rsiu.posterior")
    return f"No procedure can choose a design here and allow for input error. First {', and '.join(changes)}."
