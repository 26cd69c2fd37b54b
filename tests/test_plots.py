import io
import sys

import gallery
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import fitted

import rsiu
from rsiu import examples
from rsiu.cli.main import main
from rsiu.plots.kinds import kinds_of


def drawn(shown, **options):
    ax = Figure().subplots()
    assert shown.plot(ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="raw", dpi=30)
    return ax


@pytest.mark.parametrize(
    "make", [lambda: gallery.results(1), lambda: gallery.results(3), lambda: gallery.results(1000), gallery.others]
)
def test_everything_plots_with_labelled_axes_and_shows_in_a_notebook(make):
    for name, shown in make().items():
        for kind in [kind for kind in kinds_of(shown) if (name, kind) not in [("vectors", "qq"), ("labels", "qq")]]:
            ax = drawn(shown, kind=kind, **({"baseline": shown.best} if kind == "against" else {}))
            assert all([ax.has_data(), ax.get_xlabel(), ax.get_ylabel(), len(ax.get_yticklabels()) < 30]), (name, kind)
        assert "<b>" not in shown._repr_html_()
        assert len(str(shown).splitlines()) < 40


@pytest.mark.parametrize(("period", "label"), [("1D", "hours into the day"), (24, "time within the period")])
def test_a_days_arrivals_are_drawn_by_the_hour(period, label):
    ax = drawn(rsiu.fit_arrivals([[24, 120]] * 5, period=period))
    rates, edges, _ = ax.patches[0].get_data()
    assert (rates, edges, ax.get_xlabel()) == (pytest.approx([2, 10]), pytest.approx([0, 12, 24]), label)


def test_a_weeks_arrivals_are_drawn_by_the_day():
    ax = drawn(rsiu.fit_arrivals([[84, 420]] * 5, period="7D"))
    rates, edges, _ = ax.patches[0].get_data()
    assert (rates, edges) == (pytest.approx([1, 5]), pytest.approx([0, 3.5, 7]))
    assert (ax.get_xticks().tolist(), ax.get_ylabel()) == (list(range(8)), "arrivals an hour")


@pytest.mark.parametrize("goal", ["min", "max"])
def test_the_intervals_drawn_are_the_tables(goal):
    result = rsiu.compare_outputs({"a": [1, 2, 4], "b": [1.5, 2.9, 3.8], "c": [9, 9.5, 12]}, goal=goal)
    ax = drawn(result)
    rows = [label.get_text() for label in ax.get_yticklabels()]
    segments = {rows[int(ends[0, 1])]: ends[:, 0].tolist() for lines in ax.collections for ends in lines.get_segments()}
    assert segments == {name: row.tolist() for name, row in result.table[["lower", "upper"]].iterrows()}
    assert rows[0] == result.best


def test_users_names_are_shown_as_they_are():
    names = ["<script>alert(1)</script>", r"$\frac$ and $"]
    result = rsiu.compare_outputs(dict(zip(names, [[1, 2.1], [5, 6]], strict=True)), goal="min")
    assert "<script>" not in result._repr_html_()
    assert "<table" in result._repr_html_()
    assert result._repr_html_().count("&lt;script&gt;") >= 2
    assert drawn(result).get_yticklabels()[1].get_text() == r"\$\frac\$ and \$"


def test_the_winner_map_has_the_exact_winners_and_the_right_region():
    problem = rsiu.Problem(
        lambda d, i, r: d * (i.a.params.mean - 2 * i.b.params.mean),
        [-1, 1],
        {"a": fitted("exponential"), "b": fitted("poisson")},
        goal="min",
    )
    found = rsiu.winner_map(problem, 1, x="a.mean", y="b.mean", limits=[(-1, 9), (0.3, 6)], points=6)
    expected = np.where(found.table.columns.to_numpy() > 2 * found.table.index.to_numpy()[:, None], -1, 1)
    assert (found.table.to_numpy()[:, 1:] == expected[:, 1:]).all()
    assert found.table[-1.0].isna().all()
    region = drawn(found).lines[1].get_xdata()
    assert np.ptp(region) / 2 == pytest.approx(2.4477 * problem.inputs["a"].covariance.item() ** 0.5, rel=1e-3)


def test_a_result_with_no_stages_and_a_wrong_kind():
    assert drawn(rsiu.select(examples.newsvendor(), [], 10)).get_xlabel() == "stage"
    with pytest.raises(ValueError, match="'fit', 'qq'"):
        fitted("gamma").plot(kind="bands")


def test_a_missing_matplotlib_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        fitted("gamma").plot()


def test_the_commands_write_plots(tmp_path):
    np.savetxt(
        tmp_path / "data.csv", np.random.default_rng(0).gamma(3, size=(50, 2)), header="a,b", delimiter=",", comments=""
    )
    assert main(["fit", str(tmp_path / "data.csv"), "--column", "a", "--plot", str(tmp_path / "fit.png")]) == 0
    assert main(["compare", str(tmp_path / "data.csv"), "--goal", "min", "--plot", str(tmp_path / "compare.svg")]) == 0
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert b"<svg" in (tmp_path / "compare.svg").read_bytes()
    with pytest.raises(SystemExit):
        main(["fit", str(tmp_path / "data.csv"), "--plot", str(tmp_path / "data.csv")])
