"""Telling whether a stored run belongs to the problem at hand."""

import dataclasses
import hashlib
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rsiu.inputs.families.family import Distribution
from rsiu.legacy.models import as_poisson, as_undated, described_by
from rsiu.simulation.problem import Setup
from rsiu.storage.codec import reading


def digest(*values: Any) -> str:
    """A hash that is the same in every process, and for 5 and 5.0."""
    state = hashlib.sha256()

    def feed(value: Any) -> None:
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            state.update(repr(value.shape).encode() + np.ascontiguousarray(value, "<f8").tobytes())
        elif isinstance(value, numbers.Real):
            state.update(repr(float(value)).encode())
        elif isinstance(value, Mapping):
            feed(list(value.items()))
        elif isinstance(value, set | frozenset):
            feed(sorted(map(digest, value)))
        elif isinstance(value, list | tuple | np.ndarray):
            for item in value:
                feed(item)
        elif dataclasses.is_dataclass(value) and not isinstance(value, type):
            feed([getattr(value, field.name) for field in dataclasses.fields(value)])
        else:
            state.update(re.sub(r" at 0x[0-9a-fA-F]+", "", str(value)).encode())
        state.update(b";")

    feed(values)
    return state.hexdigest()


def distributions_digest(distributions: Mapping[str, Distribution]) -> str:
    """Which variates these distributions give, judged by their parameters and a spread of their quantiles."""
    u, described = (np.arange(12)[None] + 0.5) / 12, []
    for name, given in distributions.items():
        distribution = given.fingerprint()
        quantiles = distribution.quantile(np.repeat(u, distribution.uniforms_per_draw, axis=1))
        numeric = [np.ravel(part) for part in (quantiles, *distribution.params) if np.asarray(part).dtype.kind != "U"]
        # The last bits differ between machines, and a checkpoint should serve on another one.
        fractions, exponents = np.frexp(np.concatenate(numeric))
        described.append((name, np.ldexp(np.round(fractions * 2.0**42), exponents)))
    return digest(described)


def code_digest(function: Any) -> str:
    """Changes when a function is edited, or with the version of Python. It can't see into what the function calls."""
    function = getattr(function, "py_func", function)
    if hasattr(function, "func"):
        return digest(code_digest(function.func), function.args, function.keywords)
    code = getattr(function, "__code__", None)
    if code is None:
        return digest(function)
    held = [cell.cell_contents for cell in function.__closure__ or ()] + list(function.__defaults__ or ())
    constants = [c for c in (*code.co_consts, *held) if isinstance(c, str | numbers.Real | tuple)]
    return digest(code.co_code.hex(), code.co_names, constants)


def describe_problem(setup: Setup) -> dict[str, Any]:
    designs, inputs = setup.designs, {name: one._identity() for name, one in setup.inputs.items()}
    return {
        "goal": "" if setup.output else setup.goal,  # runs with named outputs serve any question
        "common_random_numbers": setup.common,
        "named": bool(setup.output),
        "designs": digest(designs.labels, designs.values, designs.levels or designs.box),
        "inputs": {name: (one.kind, one.quantiles) for name, one in inputs.items()},
        "drawn": {name: one.drawn for name, one in inputs.items()},
        "fits": {name: (one.theta, digest(one.data)) for name, one in inputs.items()},
    }


def matched_to_stored(path: Any, stored: Mapping[str, Any], setup: Setup) -> dict[str, Any]:
    """Refuse another problem. Return, as they were then, the inputs that are now fitted in another way."""
    with reading(path):
        kinds = {name: kind for name, (kind, _) in stored["inputs"].items()}
        families = {name: kind.partition(",")[0] for name, kind in kinds.items()}
    undated = {name: fit for name, kind in kinds.items() if (fit := as_undated(setup.inputs.get(name), kind))}
    inputs = {**setup.inputs, **undated}
    described = {name: one for name, family in families.items() if (one := described_by(inputs.get(name), family))}
    poisson = {name: old for name, kind in kinds.items() if (old := as_poisson(setup.inputs.get(name), kind))}
    refitted = {**undated, **described, **poisson}
    given = describe_problem(setup._replace(inputs={**setup.inputs, **refitted}))
    with reading(path):
        differences = _differences(stored, given)
    if differences:
        raise different_problem(path, ", ".join(differences))
    return refitted


def _differences(stored: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    differences = [key for key in ("goal", "common_random_numbers", "designs") if stored[key] != given[key]]
    differences += ["whether it names its outputs"] * (stored.get("named", False) != given["named"])
    for name in dict.fromkeys([*stored["inputs"], *given["inputs"]]):
        before, now = (inputs.get(name, ("", np.zeros(0))) for inputs in (stored["inputs"], given["inputs"]))
        redrawn = stored.get("drawn", given["drawn"]).get(name) != given["drawn"].get(name)  # not in version 1
        if redrawn or before[0] != now[0] or not agree(before[1], now[1]) or _other_fit(stored, given, name):
            differences.append(f"input {name!r}")
    return differences


def _other_fit(stored: Mapping[str, Any], given: Mapping[str, Any], name: str) -> bool:
    """A few quantiles can't tell all fits apart. Files before version 3 have nothing more."""
    (theta, data), (theta_now, data_now) = stored.get("fits", given["fits"])[name], given["fits"][name]
    slack = 1e-12 * np.abs(theta_now).max(initial=0)  # for entries that are 0 but for rounding
    return data != data_now or not agree(theta, theta_now, slack)


def agree(before: Any, now: Any, slack: float = 0) -> bool:
    """Equal but for rounding, which differs between machines."""
    return np.shape(before) == np.shape(now) and bool(np.allclose(before, now, rtol=1e-7, atol=slack, equal_nan=True))


def different_problem(path: Any, what: str) -> ValueError:
    return ValueError(
        f"{path} was written for a different problem: the difference is in {what}. Give the problem as it was at "
        "the start, with its first data, or start again with another file."
    )
