"""What a simulator can reach without being given it: its closure, globals, attributes and helpers."""

import functools
import itertools
import sys
import types
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

_MOST_OBJECTS, _MOST_ITEMS = 2000, 50
_ATOMS = (int, float, str, bytes, type(None))


def reachable(simulator: Any) -> Iterator[Any]:
    """The nearest objects first. The code of installed libraries is not entered."""
    home, seen, queue = _package(getattr(simulator, "__module__", None)), {id(simulator): simulator}, deque([simulator])
    while queue:
        yield (item := queue.popleft())
        for part in _parts(item, home):
            if not isinstance(part, _ATOMS) and id(part) not in seen and len(seen) < _MOST_OBJECTS:
                seen[id(part)] = part
                queue.append(part)


def _package(module: Any) -> str:
    return str(module).partition(".")[0]


def _is_library(module: Any, home: str) -> bool:
    package = _package(module)
    installed = "-packages" in str(getattr(sys.modules.get(package), "__file__", ""))
    return package in sys.stdlib_module_names or (package != home and (installed or package == "rsiu"))


def _parts(item: Any, home: str) -> Iterable[Any]:
    if isinstance(item, types.FunctionType):
        return _held_by(item, home)
    if isinstance(item, types.MethodType | types.BuiltinMethodType):
        return item.__self__, getattr(item, "__func__", None)
    if isinstance(item, functools.partial):
        return item.func, *item.args, *item.keywords.values()
    if isinstance(item, dict | list | tuple):
        return list(itertools.islice(item.values() if isinstance(item, dict) else item, _MOST_ITEMS))
    if isinstance(item, types.ModuleType) or (isinstance(item, type) and _is_library(item.__module__, home)):
        return ()
    attributes = getattr(item, "__dict__", {})
    return [attributes["py_func"]] if "py_func" in attributes else [*attributes.values(), type(item)]


def _held_by(function: types.FunctionType, home: str) -> list[Any]:
    held = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for cell in function.__closure__ or ():
        try:
            held.append(cell.cell_contents)
        except ValueError:  # not yet assigned
            continue
    if _is_library(function.__module__, home):
        return held
    names = list(names_in(function.__code__))
    held += [function.__globals__.get(name) for name in names]
    modules = [one for one in held if isinstance(one, types.ModuleType) and not _is_library(one.__name__, home)]
    return held + [vars(module).get(name) for module in modules for name in names]


def names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from names_in(constant)
