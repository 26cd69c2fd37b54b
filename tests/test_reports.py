"""What printed reports say, how wide they are, and that plots draw the tables' numbers."""

import re
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import fitted

import rsiu
from rsiu.text import number

LONG = "a staffing plan with doctors on the late shift, and a spare room, and then {} nurses on every ward at night"


def problem(goal="min", designs=3, **limits):
    """Design d costs 10 d more, and waits 60 / (d + 1)."""

    def simulate(design, inputs, rng):
        x, noise = inputs.x.draw() - inputs.x.params.mean, rng.normal()
        return {"cost": 100 + design * (10 + noise / 10) + x / 100, "wait": 60 / (design + 1) + noise}

    return rsiu.Problem(simulate, range(designs), {"x": fitted("normal")}, goal=goal, output="cost", **limits)


@cache
def compared(goal="min", limit=None, top=1, designs=3):
    return rsiu.compare(problem(goal, designs, at_most=limit and {"wait": limit}), 60, top=top, rng=0)


def selected(batches, **limits):
    return rsiu.select(problem(**limits), [{}] * batches, 60, rng=0)


@cache
def crowded(procedure):
    names, model = [f"the_time_to_treat_{n}_in_the_department" for n in range(25)], fitted("exponential")
    outputs = [f"the share of {n} patients who wait too long" for n in range(16)]

    def simulate(design, inputs, rng):
        x = sum(getattr(inputs, name).draw() / (n + 1) for n, name in enumerate(names))
        return dict.fromkeys(outputs, 1e10 * (design + 1) * x)

    limits = dict.fromkeys(outputs[1:7], 1e12) if procedure is rsiu.compare else None
    designs, inputs = {LONG.format(n): n for n in range(3)}, dict.fromkeys(names, model)
    wide = rsiu.Problem(simulate, designs, inputs, goal="min", output=outputs[0], at_most=limits)
    return procedure(wide, 40, rng=0)


def said(result):
    return " ".join(str(result).split())


def drawn(result, **options):
    return result.plot(Figure((7.5, 4.5), layout="constrained").subplots(), **options)


def segments(ax):
    rows = [int(label.get_text()) for label in ax.get_yticklabels()]
    return {rows[int(ends[0, 1])]: ends[:, 0].tolist() for lines in ax.collections for ends in lines.get_segments()}


def points(ax, label):
    rows = [int(label.get_text()) for label in ax.get_yticklabels()]
    (line,) = [line for line in ax.lines if line.get_label().startswith(label)]
    return {rows[int(row)]: x for x, row in line.get_xydata()}


@pytest.mark.parametrize("procedure", [rsiu.compare, rsiu.quantify])
def test_many_inputs_many_outputs_and_long_names_fit(procedure):
    result = crowded(procedure)
    printed, page = str(result), result._repr_html_()
    assert max(map(len, printed.splitlines())) <= 100
    assert "observations of each of 25 inputs" in page
    assert "Also in .outputs" in printed
    assert all(LONG.format(n) in page for n in range(3))

    ax = drawn(result, kind="variance")
    ax.figure.draw_without_rendering()
    assert ax.figure.bbox.contains(*ax.get_legend().get_window_extent().min)
    assert ax.figure.bbox.contains(*ax.get_legend().get_window_extent().max)
    assert len({label.get_text() for label in ax.get_yticklabels()}) == 3
    widths = np.array([[bar.get_width() for bar in bars] for bars in ax.containers])
    assert len(widths) <= 9
    np.testing.assert_allclose(widths.sum(axis=0), 1)
    np.testing.assert_allclose(widths[-1], result.shares["simulation noise"])


@pytest.mark.parametrize(("goal", "best", "way"), [("min", 0, "lower"), ("max", 2, "higher")])
def test_the_gain_is_in_the_outputs_units_with_the_tables_bound(goal, best, way):
    result = compared(goal)
    gain, most = abs(result.table["mean"][best] - result.table["mean"][1]), result.table.loc[best, ["lower", "upper"]]
    assert gain == pytest.approx(10, abs=0.1)
    assert said(result).startswith(
        f"Best design: {best} (certified). Its mean cost is about {number(result.table['mean'][best])}, which is "
        f"{number(gain)} {way} than for the runner-up, design 1. The bounds make it no worse than the best of the "
        f"others, and at most {number(most.abs().max())} better."
    )
    assert not re.search("in_subset|upper", str(result) + result._repr_html_())


@pytest.mark.parametrize(("goal", "worse", "better"), [("min", "upper", "lower"), ("max", "lower", "upper")])
def test_an_open_call_gives_both_bounds_the_right_way_round(goal, worse, better):
    result = rsiu.compare_outputs({"a": [1, 2, 4], "b": [1.5, 2.9, 3.8]}, goal=goal)
    row = result.table.loc[result.best]
    assert f"between {number(abs(row[worse]))} worse and {number(abs(row[better]))} better" in said(result)


def test_a_runner_up_that_left_early_is_compared_as_it_then_stood():
    result = selected(4, at_most={"wait": 59.9})
    assert (result.best, result.subset) == (1, [0, 1])
    gain = -result.against(2)["difference"][1]
    assert gain != result.table["mean"][2] - result.table["mean"][1]
    assert f"is {number(gain)} lower than for the runner-up, design 2, when both were last simulated" in said(result)


def test_the_runner_up_is_feasible_and_the_limited_output_is_shown():
    result = compared(limit=40)
    waits = [number(wait) for wait in result.outputs["wait", "mean"]]
    assert said(result).startswith("Recommended: design 1, with mean cost")
    assert "Best feasible design: 1 (certified)." in said(result)
    assert "lower than for the runner-up, design 2." in said(result)
    assert "Limit: mean wait at most 40. Designs: 2 feasible, 1 infeasible." in said(result)
    assert all(f"{wait} {verdict}" in said(result) for wait, verdict in zip(waits, ["no", "yes", "yes"], strict=True))


def test_every_other_outcome_has_its_own_words():
    wait = compared().outputs["wait", "mean"]
    for result, words in [
        (compared(limit=5), ["No design meets the limits.", "Design 2 comes closest, but its mean wait is about"]),
        (compared(limit=wait[2] - 0.01), ["No design looks feasible", "Could be best: 2."]),
        (
            compared(limit=wait[1] + 0.01),
            ["Looks best and feasible: 1", "Recommended: design 2", "Design 1 would save"],
        ),
        (compared(limit=25, top=2), ["Best feasible design: 2", "You asked for 2"]),
        (compared(top=2), ["Best 2 designs: 0, 1 (certified).", "lower than for the next, design 2."]),
        (compared(designs=1), ["It is the only design."]),
        (rsiu.compare_outputs({"a": [1, 2], "b": [2, 1]}, goal="min"), ["an exact tie with the runner-up, design b"]),
        (selected(0, at_most={"wait": 40}), ["No design has been simulated yet", "Limit: mean wait at most 40."]),
        (selected(3, at_most={"wait": 5}), ["No design meets the limits."]),
    ]:
        printed = said(result)
        assert all(word in printed for word in words), printed
        assert not re.search(r"\b(None|nan|inf)\b", printed)
        for kind in [None, "limits"] if "feasible" in result.table else []:
            assert np.isfinite(drawn(result, kind=kind).get_xlim()).all()


@pytest.mark.parametrize(("goal", "better"), [("min", 0), ("max", 2)])
def test_the_plot_against_a_baseline_is_the_table(goal, better):
    table, ax = compared(goal).against(1), drawn(compared(goal), kind="against", baseline=1)
    assert segments(ax) == {design: [row.lower, row.upper] for design, row in table.iterrows()}
    assert points(ax, "better") == {better: table["difference"][better]}
    with pytest.raises(TypeError, match="needs baseline="):
        drawn(compared(goal), kind="against")


def test_the_plots_with_limits_are_the_tables():
    result = compared(limit=40)
    table, ax = result.outputs["wait"], drawn(result, kind="limits", output="wait")
    assert segments(ax) == {design: [row.lower, row.upper] for design, row in table.iterrows()}
    assert points(ax, "infeasible") == {0: table["mean"][0]}
    assert [line.get_xdata()[0] for line in ax.lines if line.get_label() == "limit: at most 40"] == [40]
    with pytest.raises(ValueError, match="'wait'"):
        drawn(result, kind="limits", output="cost")

    ax = drawn(result)
    assert segments(ax) == {design: result.table.loc[design, ["lower", "upper"]].tolist() for design in (1, 2)}
    assert points(ax, "could be best") == {1: pytest.approx(-10, abs=0.1)}
