"""Every released name, argument and flag still exists. `python tests/test_public.py` records those of a release."""

import dataclasses
import inspect
import json
from pathlib import Path

import pytest

import rsiu
from rsiu.cli.main import _parser

RECORD = Path(__file__).parent / "data" / "public.json"


def arguments(function):
    """Each argument as `name`, `name=default` or `**name`, with `*` before the keyword-only ones."""
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    positional = [str(p) for p in bare if p.kind < p.KEYWORD_ONLY and p.name != "self"]
    return [*positional, "*", *(str(p) for p in bare if p.kind >= p.KEYWORD_ONLY)]


def public_surface():
    surface = {}
    for module in (rsiu, rsiu.classical, rsiu.optimize, rsiu.examples):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            made_by_users = inspect.isclass(thing) and "__init__" in vars(thing) and "Example" not in name
            called = inspect.isfunction(thing) or (made_by_users and not dataclasses.is_dataclass(thing))
            surface[path] = arguments(thing) if called else ["*"]
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                for member in {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}:
                    value = getattr(thing, member, None)
                    if member[0] != "_":
                        method = inspect.isfunction(value) or inspect.ismethod(value)
                        surface[f"{path}.{member}"] = arguments(value) if method else ["*"]
    for command, parser in _parser()._subparsers._group_actions[0].choices.items():
        surface[f"rsiu {command}"] = ["*", *parser._option_string_actions]
    return dict(sorted(surface.items()))


RELEASED = json.loads(RECORD.read_text("utf-8")) if RECORD.exists() else {}
SURFACE = public_surface()


@pytest.mark.parametrize("part", ["rsiu.", "rsiu "])
def test_a_released_call_still_works(part):
    names = [name for name in RELEASED if name.startswith(part)]
    assert names
    for name in names:
        before, now = RELEASED[name], SURFACE[name]
        # A required argument may gain a default, and new ones must have one.
        same = [word.split("=")[0] if word.split("=")[0] in before else word for word in now]
        assert same[: before.index("*")] == before[: before.index("*")], name
        assert set(before) <= set(same), name
        assert all("=" in word or word[0] in "*-" for word in set(same) - set(before)), name


if __name__ == "__main__":
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(words)}" for name, words in SURFACE.items())
    RECORD.write_text(f"{{\n{lines}\n}}\n", "utf-8")
