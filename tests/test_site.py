"""What the built site holds. `.ci/run` installs the `docs` extra; without it these are skipped."""

import html
import re
import subprocess
import sys
from importlib.util import find_spec

import jupytext
import pytest
from test_public import SURFACE

from validation.manual import LESSONS, MODULES
from validation.report import DOCS

pytestmark = pytest.mark.skipif(not find_spec("sphinx-mathjax-offline"), reason="needs the docs extra")


def text_of(markup):
    return html.unescape(re.sub(r"<[^>]*>", "", markup))


def check_lessons(pages):
    for script in LESSONS:
        page = pages[f"lessons/{script.stem}"]
        assert f'src="../_images/{script.stem}.png"' in page
        assert f'href="lessons/{script.stem}.html"' in pages["lessons"]
        for cell in jupytext.read(script).cells:
            assert cell.cell_type != "code" or cell.source.strip() in text_of(page)


def check_reference(pages):
    for prefix, module in MODULES.items():
        for name in module.__all__:
            if (path := f"{prefix}.{name}") not in MODULES:
                assert f'id="{path}"' in pages[f"site/{prefix.split('.')[-1]}"]
                assert f'.html#{path}"' in pages["reference"]
    flags = {flag for name, words in SURFACE.items() if name.startswith("rsiu ") for flag in words[1:]}
    assert flags <= set(re.findall(r"-[\w-]+", text_of(pages["site/flags"])))


def check_formulas_and_tables(pages):
    for path in DOCS.glob("*.md"):
        source, page = path.read_text("utf-8"), pages[path.stem]
        assert page.count('<div class="math ') == source.count("$$") // 2, path.name
        assert not re.search(r"\$\S*[\\_^]|\| --- \|", text_of(page)), path.name
        assert "```{" not in source, path.name


def test_the_site_is_whole_and_needs_no_network(tmp_path):
    """One test, so that workers in parallel don't each build the site."""
    subprocess.run([sys.executable, "-m", "sphinx", "-q", "-W", DOCS, tmp_path], check=True)
    pages = {
        path.relative_to(tmp_path).with_suffix("").as_posix(): path.read_text("utf-8")
        for path in tmp_path.rglob("*.html")
    }
    check_lessons(pages)
    check_reference(pages)
    check_formulas_and_tables(pages)
    assert (tmp_path / "_static" / "tex-svg-full.js").exists()
    assert "bonferroni" in (tmp_path / "searchindex.js").read_text("utf-8")
    assert [name for name, page in pages.items() if re.search(r'<(script|link|img)[^>]*="(https?:)?//', page)] == []
