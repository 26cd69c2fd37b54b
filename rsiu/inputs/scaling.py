"""What-ifs that multiply an input's values.

The model and its error stay those of the data. The factor is applied last, to what the simulator is handed, so every
estimator treats it as part of the simulator.
"""

import math
from typing import Any

import numpy as np

from rsiu.kernels.base import Array, Floats

# The power of the factor by which each parameter grows. The others keep their values, but for those in `scaled_params`.
_POWERS = {"mean": 1, "sd": 1, "scale": 1, "p": 1, "categories": 1, "cov": 2, "factors": 1, "recent": 1}


def scaled_params(params: Any, factor: float) -> Any:
    """Those of the scaled values. A family of counts or shares has no such member, so it gives one with their mean."""
    if factor == 1:
        return params
    fields = params._asdict()
    changed = {name: fields[name] * factor**power for name, power in _POWERS.items() if name in fields}
    if "mu" in fields:
        changed["mu"] = params.mu + math.log(factor)
    if "a" in fields:
        changed |= {"a": factor * params.a, "b": params.b + (1 - factor) * params.a}
    if "coefficients" in fields:  # of a regression on lags, whose intercept alone has units
        changed["coefficients"] = params.coefficients.copy()
        changed["coefficients"][..., 0] *= factor
    return params._replace(**changed)


def check_scalable(params: Any, factor: float) -> None:
    """Twice a yes is no more likely a yes, and a share can't pass 1."""
    scaled = scaled_params(params, factor)._asdict()
    if ("p" in scaled and factor > 1) or np.any(scaled.get("b", 1) <= 0):
        raise ValueError(
            f"These values lie between 0 and 1, so they can't be multiplied by {factor:g}. If they are not shares or "
            "yes-or-no outcomes, fit 'empirical'. If they are, fit 1 minus them and scale that down."
        )


def scaled_covariance(params: Any, covariance: Floats, factor: float) -> Floats:
    """Of `scaled_params`, from that of the numbers that were estimated."""
    if factor == 1:
        return covariance
    if "a" in params._fields:  # by season, if there are several
        jacobian = np.kron(np.eye(len(covariance) // 2), [[factor, 0], [1 - factor, 1]])
        return jacobian @ covariance @ jacobian.T
    if "cov" in params._fields:
        powers = np.where(np.arange(len(covariance)) < len(params.mean), 1, 2)
    else:
        powers = np.resize([_POWERS.get(name, 0) for name in params._fields if name != "categories"], len(covariance))
    return covariance * factor ** np.add.outer(powers, powers)


def rounded_at_random(values: Floats, uniforms: Floats) -> Floats:
    """To one of the two nearest whole numbers, with the chances that keep the mean."""
    return np.floor(values + uniforms)


def scaled_sample(values: Array, factor: float) -> Array:
    """Counts stay whole, and their total is as near to its multiple as it can be."""
    if values.dtype.kind != "i" or factor == 1:
        return values if factor == 1 else factor * values
    return np.diff(np.round(np.cumsum(factor * values, axis=0)), axis=0, prepend=0).astype(np.int64)
