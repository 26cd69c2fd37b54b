"""The table of every output's mean."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from rsiu.kernels.base import Floats, Ints

Summaries = Mapping[str, Floats]  # for each output, rows of the mean, its two ends, and the runs that lacked it
_ROWS = "mean", "lower", "upper", "missing"


def outputs_table(summaries: Summaries, index: pd.Index) -> pd.DataFrame:
    columns = {
        (name, label): np.nan_to_num(row).astype(np.int64) if label == "missing" else row + 0.0
        for name, rows in summaries.items()
        for label, row in zip(_ROWS, rows, strict=True)
    }
    return pd.DataFrame(columns, index=index)


def latest_summaries(designs: int, times: Sequence[tuple[Ints, Summaries]]) -> Summaries:
    """Each design's, from the last time that has it."""
    latest: dict[str, Floats] = {}
    for positions, summaries in times:
        for name, rows in summaries.items():
            latest.setdefault(name, np.full((len(_ROWS), designs), np.nan))[:, positions] = rows
    return latest


def missing_warning(missing: Mapping[str, float]) -> list[str]:
    lacking = [f"{name} in {count:,.0f}" for name, count in missing.items() if count]
    return [
        f"Some runs lacked an output: {', '.join(lacking)}. In .outputs its mean is of the other runs, which may be a "
        "biased sample, so it has no interval."
    ] * bool(lacking)
