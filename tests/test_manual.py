import re
from pathlib import Path

import jupytext
import numpy as np
import pytest

from validation import manual
from validation.report import DOCS, markdown

README = (DOCS.parent / "README.md").read_text("utf-8")
# What each lesson's own text says that its code will show.
CLAIMS = [
    "Could be best: 7.\n",
    "Best design: 45",
    "Best design: 9",
    "More runs alone won't",
    "cvar: order 6\n[9, 9]",
    "exponential: all the intervals covered in 0%",
]


@pytest.mark.parametrize(
    ("path", "claim"), list(zip(manual.LESSONS, CLAIMS, strict=True)), ids=lambda value: getattr(value, "stem", "")
)
def test_a_lesson_runs_draws_and_opens_as_a_notebook(path, claim):
    printed, figure = manual.run_lesson(path, 3)
    assert claim in printed
    assert all(ax.has_data() and ax.get_xlabel() for ax in figure.axes)
    prose = "\n".join(cell.source for cell in jupytext.read(path).cells if cell.cell_type == "markdown")
    assert re.search("## Exercise.*### Answer", prose, re.DOTALL)


def test_the_readmes_examples_run_and_its_output_is_real(capsys, tmp_path, monkeypatch):
    first, second = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    scope = {}
    exec(first, scope)
    assert capsys.readouterr().out == re.search(r"```text\n(.*?)```", README, re.DOTALL)[1]
    monkeypatch.chdir(tmp_path)
    np.savetxt("sales.csv", np.random.default_rng(0).exponential(10, 400), header="units", comments="")
    exec(second, scope)
    assert 9 in scope["result"].subset
    assert Path("comparison.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", manual.MODULES)
def test_the_reference_lists_every_public_name_as_it_is(name):
    assert markdown(manual.reference(manual.MODULES[name])) in (DOCS / "reference.md").read_text("utf-8")


def test_every_link_leads_somewhere():
    for page in [DOCS.parent / "README.md", *DOCS.glob("*.md")]:
        for target, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if heading:
                titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], (
                    page.name,
                    heading,
                )
