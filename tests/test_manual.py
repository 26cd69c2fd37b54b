import re
import shlex
import shutil
from pathlib import Path

import jupytext
import numpy as np
import pytest
from matplotlib import pyplot

import rsiu
from rsiu.cli.main import main
from validation import manual
from validation.report import DOCS, markdown

README = (DOCS.parent / "README.md").read_text("utf-8")
# What each lesson's own text says that its code will show.
CLAIMS = [
    r"Could be best: 7\.\n",
    "Best design: 45",
    "Best design: 9",
    "More runs alone won't",
    r"cvar: order 6\n\[9, 9\]",
    "exponential: all the intervals covered in 0%",
    r"Recommended: design 2\+2.*chiefly from service \(\d+% ± \d+\).*\(not certified\).*design: 2\+1 \(certified\)"
    r".*2\+1 +-12\d.*'2\+1': 'unknown', '2\+2': 'yes'",
]


@pytest.mark.parametrize(
    ("path", "claim"), list(zip(manual.LESSONS, CLAIMS, strict=True)), ids=lambda value: getattr(value, "stem", "")
)
def test_a_lesson_runs_draws_and_opens_as_a_notebook(path, claim):
    printed, figure = manual.run_lesson(path, 3)
    assert re.search(claim, printed, re.DOTALL)
    assert all(ax.has_data() and ax.get_xlabel() for ax in figure.axes)
    prose = "\n".join(cell.source for cell in jupytext.read(path).cells if cell.cell_type == "markdown")
    assert re.search("## Exercise.*### Answer", prose, re.DOTALL)


@pytest.fixture
def in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(manual.DATA, tmp_path / manual.DATA.relative_to(DOCS.parent))
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def test_the_readmes_examples_run_and_its_output_is_real(capsys, in_a_clone):
    exec("".join(blocks(README, "python")), {})
    assert [capsys.readouterr().out] == blocks(README, "text")
    assert Path("staffing.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("page", "holds"),
    [
        ("procedures", lambda scope: scope["result"].best == 9),
        ("simulator", lambda scope: rsiu.compare(scope["limited"], 500, rng=1).best == 10),
        ("inputs", lambda scope: scope["stay"].params.mean == pytest.approx(10, abs=2.5)),
        ("commands", lambda scope: scope["result"].subset == ["new"]),
        ("running", lambda scope: scope["result"].best == 9),
        ("optimize", lambda scope: scope["result"].x[0] == pytest.approx(10 * np.log(5 / 2), abs=3)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_pages_examples_run_in_order(page, holds, in_a_clone):
    text = (DOCS / f"{page}.md").read_text("utf-8").partition("## Recipes")[0]  # which have tests of their own
    exec("".join(blocks(text, "python")), scope := {})
    assert holds(scope)


def test_the_commands_to_try_run(capsys, in_a_clone):
    for line in blocks((DOCS / "commands.md").read_text("utf-8"), "sh")[0].splitlines():
        assert main(shlex.split(line)[1:]) == 0
    assert "28 periods" in capsys.readouterr().out
    assert Path("rate.png").exists()


def test_the_lessons_files_are_the_simulated_ones():
    assert {path.name: path.read_text("utf-8") for path in manual.DATA.glob("*.csv")} == manual.pharmacy_files()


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
