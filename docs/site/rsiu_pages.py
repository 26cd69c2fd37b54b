"""Add what Sphinx needs to the pages as they are read, so that the files stay plain Markdown and plain scripts."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any
from unittest import mock

import jupytext
from sphinx.application import Sphinx

from rsiu.cli.main import _parser

README_PAGE = "site/readme.md"
API_PAGES = ["site/rsiu", "site/results", "site/classical", "site/optimize", "site/examples"]


def _contents(pages: list[str]) -> str:
    """Put pages in the sidebar, below the one that this is added to."""
    return "\n```{toctree}\n:hidden:\n:glob:\n\n" + "\n".join(pages) + "\n```\n"


def _lesson(script: Path) -> str:
    """A lesson's prose and code, with its stored picture below the last cell that shows one."""
    cells = jupytext.read(script).cells
    parts = [cell.source if cell.cell_type == "markdown" else f"````python\n{cell.source}\n````" for cell in cells]
    drawing = [place for place, cell in enumerate(cells) if cell.cell_type == "code" and ".show()" in cell.source]
    picture = f"![The picture that this lesson draws](../figures/{script.stem}.png)"
    parts.insert(drawing[-1] + 1 if drawing else len(parts), picture)
    parts.append(f"To see what the code prints, run {{download}}`the script <{script.name}>` in a clone.")
    return "\n\n".join(parts)


def _readme(path: Path) -> str:
    text = re.sub(r"\A# .*", "# Getting started", path.read_text("utf-8"))
    return re.sub(r"\]\((?!\w+:|#)(docs/)?", lambda link: "](../" if link[1] else "](../../", text)


def _flags() -> str:
    """The help of each command."""
    commands = _parser()._subparsers._group_actions[0].choices
    with mock.patch.dict(os.environ, COLUMNS="90", NO_COLOR="1"):
        return "".join(f"\n## rsiu {name}\n\n```text\n{parser.format_help()}```\n" for name, parser in commands.items())


def _linked_names(reference: str) -> str:
    """Link each name in the reference's tables to its docstring."""

    def link(table: re.Match[str]) -> str:
        row = rf"| {{py:obj}}`\1 <{table[1]}.\1>`\2"
        return re.sub(r"^\| `([\w.]+)(?:\(.*?\))?`( \|)", row, table[0], flags=re.MULTILINE)

    return re.sub(r"<!-- table: (rsiu[\w.]*) -->.*?<!-- end -->", link, reference, flags=re.DOTALL)


def _prepare(app: Sphinx, page: str, source: list[str]) -> None:
    docs, text = Path(app.srcdir), source[0]
    if page.startswith("lessons/"):
        text = _lesson(docs / f"{page}.py")
    elif page == "site/readme":
        app.env.note_dependency(docs.parent / "README.md")
        text = _readme(docs.parent / "README.md")
    elif page == "site/flags":
        app.env.note_reread()
        text += _flags()
    elif page == "lessons":
        text += _contents(["lessons/*"])
    elif page == "reference":
        text = _linked_names(text) + _contents([*API_PAGES, "site/flags"])
    text = re.sub(r"\]\((\.\./)+README\.md", f"](/{README_PAGE}", text)
    if page == "index":
        listed = re.findall(r"^\| \[.*?\]\((.*?)\.md\)", text, re.MULTILINE)
        text += _contents(listed + sorted({path.stem for path in docs.glob("*.md")} - {page, *listed}))
    source[0] = text


def _hide_private_constructor(app: Sphinx, what: str, name: str, thing: Any, *rest: Any) -> tuple[str, None] | None:
    """Results, models and examples come from functions, so users never call their classes."""
    private = dataclasses.is_dataclass(thing) or name.startswith("rsiu.examples.")
    return ("", None) if what == "class" and private else None


def setup(app: Sphinx) -> None:
    app.connect("source-read", _prepare)
    app.connect("autodoc-process-signature", _hide_private_constructor)
