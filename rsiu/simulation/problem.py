"""The problem that every procedure takes: a simulator, its designs, its inputs and a goal."""

import contextlib
import copy
import inspect
import keyword
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np

from rsiu import checks
from rsiu.inputs.families.family import Distribution
from rsiu.inputs.known.model import as_input
from rsiu.inputs.model import Input, InputModel, value_factor
from rsiu.kernels.base import Array, Floats
from rsiu.simulation.designs import MOST_DESIGNS, Box, Designs
from rsiu.simulation.grid import Grid
from rsiu.simulation.outputs import Limit, checked_computed, checked_limits, computed_values, limits_on
from rsiu.simulation.refusals import instead
from rsiu.text import listing

Inputs = Mapping[str, Input]


class Setup(NamedTuple):
    """A problem as the procedures see it: checked, and in the package's own types."""

    simulator: Any
    designs: Designs
    inputs: Inputs
    goal: str
    common: bool  # whether the designs share their random numbers
    output: str | None = None  # the one that the goal is about, if the simulator names several
    limits: tuple[Limit, ...] = ()
    computed: Mapping[str, Floats] = {}  # the outputs that follow from the design alone, for each listed design
    formulas: Mapping[str, Callable[[Any], Any]] = {}  # the functions that give them

    def with_designs(self, values: Iterable[Any] | Mapping[Any, Any]) -> "Setup":
        """The same problem, over a list of designs or a dict from name to design."""
        designs = Designs(values)
        return self._replace(designs=designs, computed=computed_values(self.formulas, designs.values, designs.labels))

    @property
    def judged(self) -> tuple[str, ...]:
        """The outputs that the answer is about, with the goal's first. There are none unless they are named."""
        return tuple(dict.fromkeys([self.output, *(one.output for one in self.limits)])) if self.output else ()

    @property
    def needed(self) -> tuple[str, ...]:
        """Those of them that no run may lack."""
        return tuple(name for name in self.judged if name not in self.computed)

    def others(self, outputs: Iterable[str]) -> list[str]:
        """Those that are neither the goal's nor computed."""
        return [name for name in outputs if name != self.output and name not in self.computed]

    @property
    def signed_goal(self) -> Floats:
        """The goal's output for each design, if it is computed."""
        return self.sign * self.computed[self.judged[0]]

    @property
    def distributions(self) -> dict[str, Distribution]:
        return point_estimates(self.inputs)

    @property
    def labels(self) -> list[Any]:
        return self.designs.labels

    @property
    def sign(self) -> float:
        """What outputs are multiplied by, so that more is better."""
        return 1.0 if self.goal == "max" else -1.0


class Problem:
    """A simulator, the designs to choose among, and the inputs that drive it.

    Parameters
    ----------
    simulator : callable
        ``simulator(design, inputs, rng) -> float`` runs one replication. It gets variates from
        ``inputs.NAME.draw()`` or ``.draw(n)``, or reads ``inputs.NAME.params`` and samples by itself, and uses
        the NumPy Generator ``rng`` for any other randomness. Under ``@numba.njit`` it runs compiled.
        None stands for a simulator outside Python, whose runs are made by ``ask`` and ``tell``.
    designs : sequence, mapping, Grid or Box
        The values passed as ``design``. With a mapping from name to value, results use the names.
    inputs : mapping
        From a name to an input model, such as ``rsiu.fit(data)``, or to a frozen ``scipy.stats``
        distribution for an input that is known exactly. It may be empty.
    goal : {"min", "max"}
        Whether the least or the greatest mean output is best.
    common_random_numbers : bool
        Whether all designs get the same random numbers in a replication, which sharpens comparisons.
    output : str, optional
        For a simulator that returns a dict, named tuple or Series of numbers: the one that `goal` is about.
    at_most, at_least : mapping, optional
        From outputs to limits on their means. The best design is then the best of those that meet them all.
    computed : mapping, optional
        From outputs to functions of the design alone, such as its cost. They are exact and take no run. One may be
        the goal's output, or have a limit.
    tolerance : mapping, optional
        From outputs that have a limit to how far past it is acceptable, so that a design at the limit can be settled.
        "yes" then means within the limit plus that, and "no" means past the limit.

    Examples
    --------
    >>> import rsiu, scipy.stats
    >>> def profit(order, inputs, rng):
    ...     return 5 * min(order, inputs.demand.draw()) - 2 * order
    >>> rsiu.Problem(profit, [5, 7, 9], {"demand": scipy.stats.expon(scale=10)}, goal="max")
    <Problem: max of profit over 3 designs; inputs: demand>
    """

    def __init__(
        self,
        simulator: Callable[..., Any] | None,
        designs: Iterable[Any] | Mapping[Any, Any] | Grid | Box,
        inputs: Mapping[str, Any],
        *,
        goal: str,
        common_random_numbers: bool = True,
        output: str | None = None,
        at_most: Mapping[str, float] | None = None,
        at_least: Mapping[str, float] | None = None,
        computed: Mapping[str, Callable[[Any], float]] | None = None,
        tolerance: Mapping[str, float] | None = None,
    ) -> None:
        if simulator is not None:
            _check_simulator(simulator)
        if not isinstance(common_random_numbers, bool | np.bool_):
            raise TypeError(f"common_random_numbers must be True or False; got {common_random_numbers!r}.")
        goal = checks.one_of("goal", goal, ["min", "max"])
        limits, common = checked_limits(at_most, at_least, tolerance), bool(common_random_numbers)
        if output is not None and not (output and isinstance(output, str)):
            raise TypeError(f"output must be the name of one of the simulator's outputs; got {output!r}.")
        if limits and output is None:
            raise ValueError("Limits are on named outputs. Return a dict of them, and name the goal's with output=.")
        given, formulas = Designs(designs), checked_computed(computed)
        values = computed_values(formulas, given.values, given.labels)
        self._setup = Setup(simulator, given, _as_inputs(inputs), goal, common, output, limits, values, formulas)
        _check_computed(self._setup)
        self._given = dict(inputs)

    @property
    def simulator(self) -> Any:
        return self._setup.simulator

    @property
    def designs(self) -> Any:
        return self._setup.designs.as_given()

    @property
    def inputs(self) -> Mapping[str, Any]:
        return MappingProxyType(self._given)

    @property
    def goal(self) -> str:
        return self._setup.goal

    @property
    def common_random_numbers(self) -> bool:
        return self._setup.common

    @property
    def output(self) -> str | None:
        return self._setup.output

    @property
    def at_most(self) -> dict[str, float]:
        return limits_on(self._setup.limits, 1)

    @property
    def at_least(self) -> dict[str, float]:
        return limits_on(self._setup.limits, -1)

    @property
    def computed(self) -> dict[str, Callable[[Any], float]]:
        return dict(self._setup.formulas)

    @property
    def tolerance(self) -> dict[str, float]:
        return {limit.output: limit.tolerance for limit in self._setup.limits if limit.tolerance}

    def with_inputs(self, /, **inputs: Any) -> Self:
        """A copy of the problem in which the named inputs are replaced.

        Parameters
        ----------
        **inputs
            The new model of each input to replace, under that input's name.
        """
        for name in inputs:
            checks.one_of("An input's name", name, self._given)
        problem = copy.copy(self)
        problem._given = given = self._given | inputs
        problem._setup = self._setup._replace(inputs=_as_inputs(given))
        return problem

    def __repr__(self) -> str:
        name = getattr(self.simulator, "__name__", "the simulator")
        name += f"'s {self.output}" * bool(self.output)
        inputs = "".join([", ".join(self._given) or "none", *(f"; {limit}" for limit in self._setup.limits)])
        return f"<{type(self).__name__}: {self._setup.goal} of {name} over {self._setup.designs}; inputs: {inputs}>"


def _check_computed(setup: Setup) -> None:
    if setup.computed and setup.output is None:
        raise ValueError("computed outputs have names, so name the goal's with output=, and return a dict of the rest.")
    for name in setup.computed:
        if name not in setup.judged:
            raise ValueError(
                f"computed names {name!r}, which is neither the goal's output nor has a limit. Name one of "
                f"{listing([repr(one) for one in setup.judged])}, or return it from the simulator to have it reported."
            )
    if setup.computed and not setup.needed:
        raise ValueError(
            "The goal's output and every limit are computed, so the answer needs no simulation. Give a limit on an "
            "output of the simulator, with at_most or at_least."
        )


def _check_simulator(simulator: Any) -> None:
    contract = "The simulator must be a function simulator(design, inputs, rng)"
    if not callable(simulator):
        raise TypeError(f"{contract}; got {simulator!r}.")
    try:
        signature = inspect.signature(simulator, follow_wrapped=hasattr(simulator, "py_func"))
    except (TypeError, ValueError):
        return  # some built-in callables have no signature to check
    try:
        signature.bind(None, None, None)
    except TypeError:
        raise TypeError(f"{contract}; this one takes {signature}.") from None


def _as_inputs(inputs: Any) -> Inputs:
    if not isinstance(inputs, Mapping):
        raise TypeError(f"inputs must be a dict such as {{'demand': rsiu.fit(data)}}, or {{}}; got {inputs!r}.")
    return {name: _as_input(name, value) for name, value in inputs.items()}


def _as_input(name: Any, value: Any) -> Input:
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name) or name[0] == "_":
        raise ValueError(
            f"The simulator reads an input as inputs.NAME, so {name!r} can't be a name. "
            "Use letters, digits and underscores, start with a letter, and avoid Python's keywords."
        )
    known = as_input(value)
    if known is None:
        raise TypeError(
            f"Input {name!r} must be an input model or a frozen SciPy distribution; got {type(value).__name__}. "
            "For observations use rsiu.fit(data); for a known input use, say, scipy.stats.expon(scale=10)."
        )
    return known


def unlisted_setup(problem: Any) -> Setup:
    """The problem's setup, in which a Grid is not listed."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an rsiu.Problem; got {type(problem).__name__}.")
    return problem._setup


def setup_of(problem: Any, *, continuous: bool | None = None) -> Setup:
    """The problem's setup, with a list in place of a Grid. `continuous` says whether the designs must be a Box."""
    setup = unlisted_setup(problem)
    designs = setup.designs
    if continuous and not designs.box:
        raise TypeError(f"This solver needs designs=rsiu.Box(lower, upper). {instead(setup)}")
    if continuous is False and designs.box:
        raise TypeError(f"This procedure needs a list of designs, and not a Box. {instead(setup)}")
    if not designs.grid:
        return setup
    if not designs.listable:
        raise ValueError(
            f"This procedure lists every design, and the Grid has {designs.combinations:,} combinations; the limit is "
            f"{MOST_DESIGNS:,}. {instead(setup)}"
        )
    if not designs.listing:
        listed = setup.with_designs(designs.allowed())
        designs.listing = {"designs": listed.designs, "computed": listed.computed}
    return setup._replace(**designs.listing)


def uncertain(inputs: Inputs) -> dict[str, InputModel]:
    return {name: model for name, model in inputs.items() if isinstance(model, InputModel)}


def assuming_family(model: Input) -> Input:
    """For a method that is about a family's parameters, even if `fit` chose the family."""
    return model._assuming_family()


def value_factors(inputs: Inputs) -> dict[str, float]:
    """Of the inputs whose values a what-if multiplies."""
    return {name: value_factor(model) for name, model in inputs.items() if value_factor(model) != 1}


def observation_counts(inputs: Inputs) -> dict[str, int]:
    return {name: model.n for name, model in uncertain(inputs).items()}


def point_estimates(inputs: Inputs) -> dict[str, Distribution]:
    """The distribution that each input is simulated from when its uncertainty is set aside."""
    return {name: model._central() for name, model in inputs.items()}


def batches_of(stream: Any) -> Iterable[Any]:
    if isinstance(stream, Mapping | str) or not isinstance(stream, Iterable):
        raise TypeError(
            "stream must be an iterable of batches, each a dict from an input's name to new observations, "
            f"such as [{{'demand': [4.2, 7.9]}}, ...]; got {type(stream).__name__}."
        )
    return stream


def batch_arrays(inputs: Inputs, batch: Any) -> dict[str, Array]:
    """A batch as arrays, with its empty parts left out."""
    if not hasattr(batch, "keys") or getattr(batch, "ndim", 2) != 2:
        raise TypeError(
            "A batch must be a dict from an input's name to new observations, such as "
            f"{{{next(iter(inputs), 'demand')!r}: [4.2, 7.9]}}, or {{}} for none; got {type(batch).__name__}."
        )
    arrays = {}
    for name, observations in batch.items():
        model = inputs[checks.one_of("An input's name in a batch", name, inputs)]
        with _naming(name):
            if len(x := model._as_batch(observations)):
                arrays[name] = x
    return arrays


def take_batch(inputs: Inputs, batch: Any) -> tuple[Inputs, dict[str, Array]]:
    """The inputs once they have seen the batch, and the batch as arrays."""
    updated, models, arrays = dict(inputs), uncertain(inputs), batch_arrays(inputs, batch)
    for name, x in arrays.items():
        with _naming(name):
            updated[name] = models[name].updated(x)
    return updated, arrays


@contextlib.contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise (TypeError if isinstance(error, TypeError) else ValueError)(f"Input {name!r}: {error}") from None


def input_warnings(inputs: Inputs) -> list[str]:
    """What the checks on each input's first data found, for a result to repeat."""
    return [f"Input {name!r}: {message}" for name, model in uncertain(inputs).items() for message in model.warnings]
