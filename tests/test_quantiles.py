import numpy as np
import pytest
from scipy import stats

from rsiu.kernels.quantiles import dunnett_quantiles, joint_quantiles, rinott_constant

DUNNETT = {
    10: [2.15, 2.34, 2.47, 2.56, 2.81],
    20: [2.03, 2.19, 2.30, 2.39, 2.60],
    1e7: [1.92, 2.06, 2.16, 2.23, 2.42],
}
COMPARISONS = [2, 3, 4, 5, 9]


@pytest.mark.parametrize(
    ("arguments", "h"),
    [
        ((0.9, 5, 2), 2.291),
        ((0.9, 20, 10), 3.437),
        ((0.95, 10, 2), 2.614),
        ((0.95, 10, 8), 4.106),
        ((0.95, 20, 10), 3.875),
    ],
)
def test_rinotts_published_constants(arguments, h):
    assert rinott_constant(*arguments) == pytest.approx(h, abs=0.003)


@pytest.mark.parametrize("freedom", DUNNETT)
def test_dunnetts_published_table(freedom):
    found = [dunnett_quantiles(np.full(rivals + 1, 3), freedom, 0.05)[0] for rivals in COMPARISONS]
    assert found == pytest.approx(DUNNETT[freedom], abs=0.006)


@pytest.mark.parametrize(("sizes", "freedom"), [([2, 50, 9, 200], 257), ([1, 1, 2], 1), ([3, 2, 2], 4)])
def test_dunnett_with_unequal_sizes_matches_the_multivariate_t(sizes, freedom):
    sizes = np.array(sizes)
    for control, critical in enumerate(dunnett_quantiles(sizes, freedom, 0.05)):
        loadings = np.sqrt(np.delete(sizes / (sizes + sizes[control]), control))
        shape = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
        inside = stats.multivariate_t(shape=shape, df=freedom).cdf(
            np.full(len(shape), critical), maxpts=200_000, random_state=0
        )
        assert inside == pytest.approx(0.95, abs=3e-4)


def quantiles_for(points):
    first, second = np.triu_indices(len(points), 1)
    return joint_quantiles(((points[first] - points[second]) ** 2).sum(axis=1), first, second, len(points), 0.05)


@pytest.mark.parametrize(("rivals", "published"), list(zip(COMPARISONS, DUNNETT[1e7], strict=True)))
def test_the_joint_quantile_of_independent_designs_is_dunnetts(rivals, published):
    assert quantiles_for(np.eye(rivals + 1)) == pytest.approx(published, abs=0.03)


def test_singular_covariances_give_their_closed_forms():
    # On a line, an end design has one direction to err in and a middle design has two.
    found = quantiles_for(np.array([[0.0], [1], [1], [5]]) * 1e-20)
    assert found == pytest.approx(stats.norm.isf([0.05, 0.025, 0.025, 0.05]), abs=0.005)
    assert np.isfinite(quantiles_for(np.zeros((3, 1)))).all()
