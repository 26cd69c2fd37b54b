"""`fit`, which checks its arguments and picks the kind of model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.inputs.censored.model import censored_fit, checked_mask
from rsiu.inputs.data import (
    LARGEST,
    MOST_COUNTED,
    aligned,
    as_observations,
    column_names,
    declares_categories,
    in_date_order,
    reject,
    warn_of_value_counts,
)
from rsiu.inputs.families.family import FAMILIES
from rsiu.inputs.findings import Finding, warn_of
from rsiu.inputs.fitting import Fit
from rsiu.inputs.model import findings_of
from rsiu.inputs.plain.model import checked_fit
from rsiu.inputs.seasons.calendar import index_findings
from rsiu.inputs.seasons.model import seasonal_fit
from rsiu.inputs.times.columns import as_pandas
from rsiu.inputs.times.grid import doubled_run
from rsiu.inputs.times.text import Stamps, written_moment
from rsiu.kernels.base import Array


def fit(
    data: Any,
    family: str = "auto",
    *,
    dependent: bool | None = None,
    period: int | None = None,
    censored: Any = None,
    counts: Any = None,
) -> Fit:
    """Fit an input model to observations.

    Parameters
    ----------
    data : list, array, Series or DataFrame
        Numbers, text labels, or vectors with one observation a row, in the order in which they happened. If they
        have dates, in the index or in one column, those give the order.
    family : str
        "auto" assumes no family: draws resample the data. It describes them by the family with the least BIC among
        those that pass a goodness-of-fit test, and a simulator that reads `params` gets that family's.
        To assume a family, name it: "exponential", "normal", "lognormal", "gamma", "weibull", "beta", "poisson",
        "bernoulli", "negative_binomial", "categorical" or "multivariate_normal". "empirical" only resamples.
    dependent : bool, optional
        Whether the order of the data matters. If it does, the error allows for that, and a replication's
        successive draws keep the dependence. By default a test decides, and is repeated as more data arrive.
    period : int, optional
        The number of seasons, such as 7 for the days of a week. The data start at the first season, and so do a
        replication's draws, which then cycle. Each parameter has a value for each season. If the data have dates, those
        say which season each is in, and a cycle that lacks one is left out.
    censored : array of bool, optional
        True where the real value is at least the one given, as for a stay that had not ended. Such data can't be
        resampled, so the family is assumed even if it is chosen for you.
    counts : array of int, optional
        How often each value was seen, for a frequency table.

    Returns
    -------
    Fit

    Warns
    -----
    InputWarning
        On a rejected family, serial dependence, drift, sorted data, numbers held as text, or very few data.

    Examples
    --------
    >>> import numpy as np, rsiu
    >>> model = rsiu.fit(np.random.default_rng(1).exponential(10, 200))
    >>> model.family, model.n, round(model.params.mean, 1)
    ('exponential', 200, 10.5)
    >>> model.updated([12.5, 3.1]).n
    202
    """
    checks.one_of("family", family, ["auto", *FAMILIES])
    if dependent is not None and not isinstance(dependent, bool | np.bool_):
        raise TypeError(f"dependent must be True, False, or None to let a test decide; got {dependent!r}.")
    dependent = None if dependent is None else bool(dependent)
    as_given = partial(fit, family=family, dependent=dependent, period=period, censored=censored, counts=counts)
    columns, censored, counts = column_names(data), aligned(censored, data), aligned(counts, data)
    data, dates, order = in_date_order(data)
    x = as_observations(data)
    if x.dtype.kind == "f" and 0 < np.abs(x).max(initial=0) < 1 / LARGEST:
        raise ValueError(f"The data are all under {1 / LARGEST:g} in size. Give them in a smaller unit.")
    mask = None if censored is None else checked_mask(censored, len(x))[order]
    if counts is not None:
        if dependent or period is not None:
            raise ValueError(
                "A frequency table has no order, so it can't be dependent or have a period. Leave one out."
            )
        rows = np.argsort(np.arange(len(x))[order])[rows_of(counts, len(x))]
        x, mask, dependent = x[rows], None if mask is None else mask[rows], False
    elif not dates and is_frequency_table(data):
        raise ValueError(
            "The data look like a frequency table. Give the values as data, and how often each was seen as counts=."
        )

    notes = _duplicate_findings(x, dates) if dates and counts is None else []
    if period is not None and checks.whole_number("period", period) > 1:
        if mask is not None and mask.any():
            raise ValueError(
                "censored and period can't be used together. Fit each season's data as an input of its own."
            )
        model: Fit = seasonal_fit(x, family, int(period), dependent, dates, index_findings(data, int(period)))
    elif mask is not None:
        model = censored_fit(x, mask, family, dependent, ordered=counts is None, notes=notes)
    else:
        model = checked_fit(
            x, family, dependent=dependent, categories=declares_categories(data), ordered=counts is None, notes=notes
        )
    if counts is None:
        warn_of_value_counts(data)
    warn_of(findings_of(model))
    if isinstance(order, np.ndarray) and (period or (np.diff(order) < 0).any()):
        model = replace(model, _by_position=partial(as_given, as_observations(data)[np.argsort(order)]))
    return replace(model, _columns=columns)


def _duplicate_findings(x: Array, dates: Stamps) -> list[Finding]:
    if (np.diff(dates.local) != np.timedelta64(0)).all():
        return []
    kinds = np.unique(x, axis=0 if x.ndim > 1 else None, return_inverse=True)[1].ravel()
    if not (run := doubled_run(np.column_stack([dates.seconds, kinds]))):
        return []
    return [Finding.of("duplicates", first=written_moment(run[0][0]), last=written_moment(run[1][0]), rows=run[2])]


def rows_of(counts: Any, values: int) -> Array:
    """Each value's row, as often as it was seen, in a random order."""
    counts = as_observations(counts)
    if counts.shape != (values,) or counts.dtype.kind == "U":
        raise ValueError(f"counts needs one number for each of the {values:,} values; got shape {counts.shape}.")
    reject(
        (counts < 0) | (counts % 1 != 0),
        counts,
        "in counts must be whole numbers, 0 or more",
        "Give how often each value was seen, not its share.",
    )
    if counts.sum(dtype=np.float64) > MOST_COUNTED:
        raise ValueError(
            f"The counts add up to over {MOST_COUNTED:,}. So many make the input as good as known: give it as a "
            "SciPy distribution."
        )
    return np.random.default_rng(0).permutation(np.repeat(np.arange(values), counts.astype(np.int64)))


def is_frequency_table(data: Any) -> bool:
    """Distinct values, whole or in order, beside a column that is named for their counts."""
    if len(column_names(data)) != 2 or not isinstance(data := as_pandas(data), pd.DataFrame):
        return False
    named = [str(name).strip().lower() in ("count", "counts", "freq", "frequency") for name in data.columns]
    if sum(named) != 1:
        return False
    values, counts = (data.iloc[:, named.index(is_counts)] for is_counts in (False, True))
    return (
        values.is_unique
        and counts.dtype.kind in "iu"
        and (values.dtype.kind != "f" or values.is_monotonic_increasing or counts.is_monotonic_decreasing)
    )
