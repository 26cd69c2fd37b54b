"""The decorator and the array types that every kernel uses."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile on first use, and cache on disk where some folder is writable."""
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(**options)(function))


def summing_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be reordered, and so vectorised. The order depends on their lengths alone."""
    return kernel(function, fastmath={"reassoc", "nsz"})


def lean_kernel(*, summing: bool = False, brief: bool = False) -> Callable[[_Function], _Function]:
    """For a kernel that makes no arrays: its caller does, with NumPy. It then compiles in about a third of the time.

    `summing` lets sums be reordered, and so vectorised; the order depends on their lengths alone. `brief` keeps the
    interpreter's lock, where winning it back from another thread would take longer than the work.
    """
    options: dict[str, Any] = {"nogil": not brief, "fastmath": summing and {"reassoc", "nsz"}}
    return lambda function: kernel(function, **options, _nrt=False, no_cfunc_wrapper=True)


def padded(array: Array, axis: int) -> Array:
    """With a last slice of zeros along an axis."""
    return np.concatenate([array, np.zeros_like(array.take([0], axis))], axis)
