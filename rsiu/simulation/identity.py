"""Telling whether a stored run belongs to the problem at hand."""

import dataclasses
import hashlib
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rsiu.inputs.families.family import Distribution
from rsiu.inputs.families.serial import Serial
from rsiu.inputs.fitting import Fit
from rsiu.legacy.models import described_by
from rsiu.simulation.problem import Setup, assuming_family, observation_counts, point_estimates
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
    designs, counts, inputs = setup.designs, observation_counts(setup.inputs), {}
    for name, given in point_estimates({name: assuming_family(one) for name, one in setup.inputs.items()}).items():
        distribution = getattr(given, "marginal", given).fingerprint()
        kind = f"{getattr(setup.inputs[name], 'family', 'known')}, n = {counts.get(name, 0)}"
        inputs[name] = kind, distribution.quantile(np.repeat([[0.1, 0.5, 0.9]], distribution.uniforms_per_draw, axis=1))
    return {
        "goal": "" if setup.output else setup.goal,  # runs with named outputs serve any question
        "common_random_numbers": setup.common,
        "named": bool(setup.output),
        "designs": digest(designs.labels, designs.values, designs.box),
        "inputs": inputs,
        "drawn": {name: [d.from_data, isinstance(d, Serial)] for name, d in point_estimates(setup.inputs).items()},
    }


def matched_to_stored(path: Any, stored: Mapping[str, Any], setup: Setup) -> dict[str, Fit]:
    """Refuse another problem. Return, as they were then, the inputs for which `fit` now chooses another family."""
    with reading(path):
        families = {name: kind.partition(",")[0] for name, (kind, _) in stored["inputs"].items()}
    refitted = {name: one for name, family in families.items() if (one := described_by(setup.inputs.get(name), family))}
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
        if redrawn or before[0] != now[0] or not agree(before[1], now[1]):
            differences.append(f"input {name!r}")
    return differences


def agree(before: Any, now: Any) -> bool:
    """Equal but for rounding, which differs between machines."""
    return np.shape(before) == np.shape(now) and bool(np.allclose(before, now, rtol=1e-7, atol=0, equal_nan=True))


def different_problem(path: Any, what: str) -> ValueError:
    return ValueError(
        f"{path} was written for a different problem: the difference is in {what}. Give the problem as it was at "
        "the start, with its first data, or start again with another file."
    )
