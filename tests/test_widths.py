"""Reported widths against closed forms, through the public names alone, so that they hold for any estimator."""

import numpy as np
import pytest
from scipy import linalg, optimize, signal, special, stats
from support import assert_level, quiet_fit

import rsiu


def noisy(design, inputs, rng):
    return design + inputs.noise.draw()


def noisy_problem(designs):
    return rsiu.Problem(noisy, designs, {"noise": stats.norm()}, goal="max", common_random_numbers=False)


def width_above_the_leader(result):
    means = result.table["mean"].nlargest(2)
    return result.table["upper"][means.index[0]] - (means.iloc[0] - means.iloc[1])


def dunnett_quantile(rivals, alpha):
    """One-sided, for independent designs of equal variance."""
    z, weights = special.roots_hermitenorm(60)
    return optimize.brentq(lambda q: weights @ special.ndtr(z + q * 2**0.5) ** rivals / weights.sum() - 1 + alpha, 0, 9)


@pytest.mark.parametrize("top", [1, 3])
def test_each_of_the_best_few_gets_its_share_of_alpha(top):
    result = rsiu.compare(noisy_problem([0, 1, 2, 3]), 4000, top=top, rng=1)
    # The standard error is itself estimated, to within about 1%.
    assert width_above_the_leader(result) / np.sqrt(2 / 4000) == pytest.approx(
        dunnett_quantile(3, 0.05 / top), rel=0.05
    )


def test_a_stream_shares_alpha_among_the_best_few_too():
    few, one = (
        rsiu.select(noisy_problem([0, 0.01, 0.02, 0.03]), [{}] * 2, 100, rng=1, **options)
        for options in ({"top": 3, "alpha": 0.06}, {"alpha": 0.02})
    )
    assert width_above_the_leader(few) == pytest.approx(width_above_the_leader(one))


def bounds_on_a_limit(radii, *, shared, source):
    """Which designs are a yes or a no, and which is recommended, if each mean is so many standard errors inside.

    Every design has the same noise, or noise that is uncorrelated with the others', with mean 0 and variance 1 exactly.
    """
    runs = 128
    noise = (linalg.hadamard(runs)[1:] * np.sqrt((runs - 1) / runs))[np.arange(len(radii)) * (not shared)]
    waits = noise - np.array(radii)[:, None] / np.sqrt(runs)
    options = {"goal": "min", "output": "cost", "at_most": {"wait": 0}}
    if source == "table":
        costs = np.repeat(np.arange(len(radii))[None], runs, axis=0)
        return rsiu.compare_outputs({"cost": costs, "wait": waits.T}, **options)
    left = [iter(row) for row in waits]
    computed = {"cost": float} if source == "computed" else None
    problem = rsiu.Problem(
        lambda design, inputs, rng: {"cost": design, "wait": next(left[design], 0.0)},
        range(len(radii)),
        {},
        computed=computed,
        **options,
    )
    return rsiu.compare(problem, runs, rng=1)


@pytest.mark.parametrize(
    ("source", "shared", "share", "verdicts", "picks"),
    [
        ("table", False, 0.75, 20, 20),
        ("simulated", False, 0.75, 20, 20),
        ("computed", False, 1, 20, 20),
        # One error can go either way. With 128 runs, a sixteenth of the way is gone towards Bonferroni's count.
        ("simulated", True, 0.75, 2 * 10 ** (1 / 16), 20 ** (1 / 16)),
        ("computed", True, 1, 2 * 10 ** (1 / 16), 20 ** (1 / 16)),
    ],
)
def test_the_designs_near_a_limit_share_its_part_of_alpha(source, shared, share, verdicts, picks):
    """Twenty designs are near the limit, and forty are far past it. A tenth of the error rate goes on telling which."""

    def first_design_at(radius):
        return bounds_on_a_limit([radius, *[0] * 19, *[-30] * 40], shared=shared, source=source)

    to_decide, to_recommend = stats.t(127).isf([0.9 * share * 0.05 / verdicts, 0.9 * 0.05 / picks])
    for side, word in ((1, "yes"), (-1, "no")):
        found = [first_design_at(side * (to_decide + hair)).table["feasible"][0] for hair in (-0.02, 0.02)]
        assert found == ["unknown", word]
    assert [first_design_at(to_recommend + hair).recommended for hair in (-0.02, 0.02)] == [None, 0]


def test_a_recommendation_is_not_charged_for_designs_that_are_already_feasible():
    """Nineteen are a yes without being far from the limit, so one test is left."""
    radius = stats.t(127).isf(0.9 * 0.05)
    results = [
        bounds_on_a_limit([radius + hair, *[3.3] * 19], shared=False, source="simulated") for hair in (-0.02, 0.02)
    ]
    assert [one.recommended for one in results] == [1, 0]


def test_a_streams_interval_against_a_baseline_has_half_of_alpha_on_each_side():
    whole, half = (rsiu.select(noisy_problem([0, 0.01]), [{}] * 5, 100, alpha=alpha, rng=1) for alpha in (0.05, 0.025))
    assert whole.stages == half.stages == 5
    row = whole.against(0).loc[0.01]
    for width in (row["upper"] - row["difference"], row["difference"] - row["lower"]):
        assert 0.999 < width / width_above_the_leader(half) < 1.15


def input_variance(counts, weights):
    """Of a weighted sum of the two intervals' rates. The intervals are one unit long."""
    inputs = {"x": rsiu.fit_arrivals(counts, period=2)}
    problem = rsiu.Problem(lambda design, inputs, rng: inputs.x.params.rates @ weights, [0], inputs, goal="max")
    return rsiu.quantify(problem, 200, rng=1).variance["x"][0]


def test_arrivals_whose_split_varies_from_period_to_period_have_that_much_more_error():
    rng = np.random.default_rng(1)
    share = rng.choice([0.3, 0.7], 400)
    counts = rng.poisson(100 * np.column_stack([share, 1 - share]))
    # Poisson arrivals at fixed rates would have only the first term.
    assert input_variance(counts, [1, -1]) == pytest.approx((100 + 40**2) / 400, rel=0.25)


def test_arrivals_whose_busy_periods_come_in_runs_have_their_long_run_error():
    rng, rho, sd = np.random.default_rng(1), 0.7, 20
    levels = 100 + signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(0, sd, 2000))
    counts = rng.poisson(np.outer(levels, [0.5, 0.5]))
    # Independent periods would have a fifth of it.
    assert input_variance(counts, [1, 1]) == pytest.approx((100 + sd**2 * (1 + rho) / (1 - rho)) / 2000, rel=0.35)


@pytest.mark.parametrize("columns", [2, 8])
def test_a_streams_width_matches_the_true_error_of_its_estimate(columns):
    """The simulator reads params, which with 8 columns are too many to move one at a time.

    However the stages are combined, the estimate is linear in the batches' means. Moving each batch shows its weight,
    and so the true error. The width should be as many of those as it is of a stream that has only simulation noise.
    """
    stages, size = 8, 100
    data = np.random.default_rng(1).normal(size=(stages, size, columns))
    data = np.sqrt(size) * np.linalg.qr(data - data.mean(axis=1, keepdims=True)).Q  # mean 0 and covariance I, exactly

    def simulate(design, inputs, rng):
        return design * (inputs.x.params.mean.sum() + 1e-4 * rng.normal())

    def selected(data, seed=0):
        problem = rsiu.Problem(simulate, [0, 1], {"x": quiet_fit(data[0], "multivariate_normal")}, goal="max")
        result = rsiu.select(problem, [{}, *({"x": batch} for batch in data[1:])], 30, rng=seed)
        assert result.stages == stages
        return result

    results, step = [selected(data, seed) for seed in range(4)], 0.01
    moved = [selected(data + step * (np.arange(stages) == stage)[:, None, None]) for stage in range(stages)]
    weights = np.array([one.table["mean"][1] - results[0].table["mean"][1] for one in moved]) / (step * columns)
    assert weights.sum() == pytest.approx(1, abs=0.05)
    true_error = np.sqrt(columns * np.sum(weights**2) / size)

    only_noise = rsiu.select(noisy_problem([0, 1e-9]), [{}] * stages, 500, rng=1)
    radius = width_above_the_leader(only_noise) / np.sqrt(2 / only_noise.stages / 500)
    ratio = np.mean([width_above_the_leader(result) for result in results]) / true_error / radius
    # Error that moves only between stages may have a boundary up to a tenth lower. Half the variance would give 0.7.
    assert 0.87 < ratio < 1.25


def share_of_odd_draws(design, inputs, rng):
    return np.mean(np.floor(inputs.x.draw(design)) % 2) if design else 0.0


@pytest.mark.parametrize("draws", [8, 100])
def test_thirty_runs_cover_an_output_that_turns_on_fine_detail(draws):
    """Nearly all of its input error is beyond the hinges. With 8 draws, only that calls for reruns."""
    truth, rows = 1 / (1 + np.exp(1 / 40)), []
    for seed in range(40):
        inputs = {"x": quiet_fit(np.random.default_rng(seed).exponential(40, 200), "empirical")}
        result = rsiu.compare(rsiu.Problem(share_of_odd_draws, [0, draws], inputs, goal="max"), 30, rng=seed)
        rows.append(result.against(0).loc[draws, ["lower", "upper"]])
    lower, upper = np.array(rows, float).T
    assert_level(np.sum((lower < truth) & (truth < upper)), 40)
    assert np.median(upper - lower) == pytest.approx(2 * 1.96 * np.sqrt(0.25 / 200 + 0.25 / (30 * draws)), rel=0.25)


def test_stages_on_both_sides_of_a_kink_do_not_lose_the_best():
    """The estimates lie 0.8 standard errors to either side in turn, so their pooled gradient is 0."""

    def simulate(design, inputs, rng):
        return design * (1e-5 - abs(inputs.x.params.mean - 1) + 1e-6 * rng.normal())

    sizes = 2000 * np.arange(1, 9)
    totals = 0.8 * np.sqrt(sizes) * (-1.0) ** np.arange(8)
    spread = np.random.default_rng(0).exponential(size=2000)
    first, *batches = spread / spread.mean() * (1 + np.diff(totals, prepend=0)[:, None] / 2000)
    problem = rsiu.Problem(simulate, [0, 1], {"x": quiet_fit(first, "exponential")}, goal="max")
    assert 1 in rsiu.select(problem, [{}, *({"x": batch} for batch in batches)], 30, rng=1).subset
