"""What the type and the sign of the data say about their family."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import rsiu

GRADES = np.random.default_rng(2).poisson(3, 50)


@pytest.mark.parametrize(
    "data",
    [pd.Categorical(GRADES), pd.DataFrame({"grade": GRADES}, dtype="category"), pa.array(GRADES).dictionary_encode()],
)
def test_declared_categories_are_categorical(data):
    assert rsiu.fit(data).params.categories.tolist() == sorted(set(GRADES))


def test_numbers_as_text_draw_a_warning_unless_they_are_declared_labels():
    text = [f"{grade},5" for grade in GRADES] + ["n/a"]
    for data, family, warned in [
        (text, "auto", True),
        (text, "categorical", False),
        (pl.Series(text, dtype=pl.Categorical), "auto", False),
        ([f"gate {grade}" for grade in GRADES], "auto", False),
    ]:
        assert any("looks like numbers" in message for message in rsiu.fit(data, family).warnings) == warned


@pytest.mark.parametrize("shape", [80, (80, 2)])
def test_positive_data_get_no_family_that_goes_negative(shape):
    durations = np.random.default_rng(1).triangular(0.1, 3, 5.9, shape)
    model = rsiu.fit(durations)
    assert "normal was set aside" in model.reason
    assert model.family not in ("normal", "multivariate_normal")
    assert rsiu.fit(durations - 3).family in ("normal", "multivariate_normal")
