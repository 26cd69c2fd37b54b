"""What a user reads and sees when there are limits."""

import re
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure

import rsiu
from rsiu.text import number

DATA = np.random.default_rng(0).exponential(1, 400)
DATA /= DATA.mean()


def counter(clerks, inputs, rng):
    """The mean wait is 10 / clerks, with 5% of error from the data. The mean walk is 1, and far from its limit."""
    return {"wait": 10 * inputs.work.draw(50).mean() / clerks, "walk": inputs.way.draw(50).mean()}


def priced(clerks, inputs, rng):
    return counter(clerks, inputs, rng) | {"cost": 100.0 * clerks}


def problem(designs=(5, 10, 15, 20), simulator=counter, work=None, **options):
    inputs = {"way": rsiu.fit(DATA, "exponential"), "work": work or rsiu.fit(DATA, "exponential")}
    computed = {"cost": lambda clerks: 100 * clerks} if simulator is counter else None
    options = {"at_most": {"walk": 3, "wait": 1.03}, "computed": computed} | options
    return rsiu.Problem(simulator, designs, inputs, goal="min", output="cost", **options)


def compared(problem, **options):
    return rsiu.compare(problem, 200, rng=1, **options)


def streamed(problem):
    return rsiu.select(problem, [{}] * 2, 150, rng=1)


def tabled(problem):
    noise = np.random.default_rng(1).normal(size=30)
    noise = 1 + 0.3 * (noise - noise.mean())
    tables = {
        "cost": {clerks: np.full(30, 100.0 * clerks) for clerks in problem.designs},
        "walk": dict.fromkeys(problem.designs, noise),
        "wait": {clerks: 10 * noise / clerks for clerks in problem.designs},
    }
    return rsiu.compare_outputs(tables, goal="min", output="cost", at_most={"walk": 3, "wait": 1.03})


def said(result):
    return " ".join(str(result).split())


def drawn(result, **options):
    return result.plot(Figure().subplots(), **options)


@pytest.mark.parametrize("run", [compared, streamed, tabled])
def test_the_report_leads_with_the_recommendation_and_then_what_it_forgoes(run):
    result = run(problem())
    chance = f"{result.table['feasible_chance'][10]:.0%}"
    assert (result.best, result.recommended) == (10, 15)
    claim = "95% confidence, design 15 meets all the limits"
    assert re.match(
        rf"Recommended: design 15, with mean cost 1500, .*? With {claim} .*? Design 10 would save 500 in mean cost, "
        rf"but its chance of meeting the limits is {chance}\. Whether design 10 is feasible is unknown: its mean wait",
        said(result),
    )
    assert claim in result.guarantee
    assert f"unknown {chance} yes" in said(result)

    ax = drawn(result)
    (star,) = [line for line in ax.lines if line.get_label() == "recommended"]
    assert ax.get_xlabel().startswith("mean wait")
    assert star.get_xdata() == [result.outputs["wait", "mean"][15]]


@pytest.mark.parametrize("run", [compared, streamed, tabled])
def test_with_nothing_to_recommend_the_nearest_design_and_its_limit_are_named(run):
    result = run(problem([5, 9.8, 10]))
    assert result.recommended is None
    assert said(result).startswith("No design can be recommended. Design 10 comes closest")
    assert "The limit on wait is what stops it. Whether design 10" in said(result)
    assert "recommend" not in result.guarantee
    hopeless = run(problem([2, 3]))
    wait = number(hopeless.outputs["wait", "mean"][3])
    assert f"Design 3 comes closest, but its mean wait is about {wait}, and must be at most 1.03." in said(hopeless)


def test_the_recommendation_is_qualified_like_the_rest():
    lead = said(compared(problem(), method="plug-in")).partition("Limits:")[0]
    assert "meets all the limits under the fitted inputs (asymptotically; it ignores input error" in lead
    with warnings.catch_warnings(action="ignore"):
        result = compared(problem(work=rsiu.fit(np.linspace(0.9, 1.1, 400)[DATA.argsort()], "exponential")))
    assert re.match(r"Recommended: .*?\. This guarantee may not hold, .*? design 15 meets all", said(result))


def test_a_tolerance_weakens_each_claim_and_is_drawn():
    """Design 9.5 is past the limit, but within tolerance. So it is certified, though 10 is the best feasible one."""
    result = compared(problem([5, 9.5, 10], tolerance={"wait": 0.5}))
    assert (result.recommended, result.certified) == (9.5, True)
    assert "best feasible" not in (result.guarantee + said(result).partition("Limits:")[0]).lower()
    for words in ["every yes is within tolerance", "as good as any other that meets the limits strictly"]:
        assert words in result.guarantee
    assert "design 9.5 meets all the limits, to within tolerance," in said(result)
    assert "or a better one that is within tolerance" in compared(problem(tolerance={"wait": 0.01})).guarantee
    (band,) = [one for one in drawn(result, kind="limits", output="wait").patches if one.get_label().startswith("tol")]
    corners = band.get_patch_transform().transform(band.get_path().vertices)[:, 0]
    assert (corners.min(), corners.max()) == pytest.approx((1.03, 1.53))


@pytest.mark.parametrize("simulator", [counter, priced])
@pytest.mark.parametrize("designs", [(5, 10, 15), (5, 15)], ids=["open", "certified"])
def test_with_a_fixed_cost_the_shares_are_about_the_limit(simulator, designs):
    """The wait's variance is 1/400 from the data and 1/(50 x 200) from the runs, in units of its squared mean."""
    result = compared(problem(designs, simulator))
    assert result.shares.columns.name == "wait"
    np.testing.assert_allclose(result.variance["work"], (10 / np.array(designs)) ** 2 / 400, rtol=0.4)
    np.testing.assert_allclose(result.shares["work"], 25 / 26, atol=0.04)
    assert drawn(result, kind="variance").get_xlabel().endswith("its mean wait")


def test_when_only_the_lead_is_open_the_shares_are_about_the_goal():
    def noisy(clerks, inputs, rng):
        return counter(clerks, inputs, rng) | {"cost": (clerks - 17.5) * (inputs.way.draw() - 1)}

    result = compared(problem([15, 20], noisy))
    assert result.shares.columns.name == "cost"
    assert result.advice.startswith("The closest call is between")
    assert result.shares["work"].max() < result.shares["way"].min()


def test_designs_of_equal_cost_are_not_called_alike():
    result = compared(problem([15, 20], lambda *run: counter(*run) | {"cost": 100}))
    waits = " and ".join(map(number, result.outputs["wait", "mean"]))
    assert result.advice.startswith(
        f"Designs 15 and 20 had the same cost in every run, but their mean wait is {waits}."
    )


def test_the_table_of_many_designs_shows_the_recommended_one():
    result = compared(problem([*np.linspace(9.8, 10, 20).round(3), 15]))
    assert result.recommended == 15
    assert re.search(r"^15 +1500 ", str(result), re.MULTILINE)


def test_designs_that_were_never_run_are_counted_and_not_drawn():
    result = rsiu.compare(problem(range(8, 40)), rng=1)
    unrun = (result.table["replications"] == 0).sum()
    assert unrun > 10
    assert f"{unrun} not run." in said(result)
    assert not re.search(r"\b(None|nan|inf)\b", said(result))
    assert re.search(r"Design (\d+) would save .*? Whether design \1 is feasible", said(result))
    for options in [{"kind": "limits"}, {"kind": "against", "baseline": 10, "output": "wait"}]:
        assert f"{unrun} not run" in drawn(result, **options).get_legend_handles_labels()[1]
    assert len(drawn(result, kind="variance").get_yticks()) == 32 - unrun
