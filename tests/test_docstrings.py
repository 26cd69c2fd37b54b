"""Every argument of every public function, class and method is described in its docstring."""

import dataclasses
import inspect
import re
from operator import attrgetter

import pytest

import rsiu
from validation.manual import MODULES


def public_callables():
    found = {}
    for module in MODULES.values():
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(thing):
                found[path] = thing
            elif inspect.isclass(thing) and not issubclass(thing, Exception):
                # Results, models and examples come from functions, so their constructors are not public.
                if not dataclasses.is_dataclass(thing) and module is not rsiu.examples:
                    found[path] = thing
                for member, value in inspect.getmembers(thing, callable):
                    if member[0] != "_":
                        found[f"{path}.{member}"] = value
    return found


def descriptions(thing):
    """From each name in the docstring's Parameters section to the text under it."""
    section = re.search(r"^Parameters\n-+\n(.*?)(?:\n\n(?! )|\Z)", inspect.getdoc(thing), re.DOTALL | re.MULTILINE)
    entries = re.findall(r"^(\S.*)((?:\n+ .*)*)", section[1] if section else "", re.MULTILINE)
    return {
        name.lstrip("*"): " ".join(text.split()) for head, text in entries for name in head.split(" : ")[0].split(", ")
    }


CALLABLES = public_callables()


@pytest.mark.parametrize("path", CALLABLES)
def test_a_docstring_describes_its_arguments_and_no_others(path):
    arguments = set(inspect.signature(CALLABLES[path]).parameters) - {"self"}
    assert {name for name, text in descriptions(CALLABLES[path]).items() if text} == arguments


def test_an_argument_that_is_as_in_another_function_is_described_there():
    pointers = [
        (path, name, pointer[1])
        for path, thing in CALLABLES.items()
        for name, text in descriptions(thing).items()
        if (pointer := re.match(r"As in `([\w.]+)`", text))
    ]
    assert pointers
    for path, name, target in pointers:
        module = rsiu if target.startswith("rsiu.") else MODULES.get(".".join(path.split(".")[:2]), rsiu)
        assert descriptions(attrgetter(target.removeprefix("rsiu."))(module)).get(name), (path, name, target)
