"""The inputs and their monitors in saved selections up to version 2."""

from functools import partial
from typing import Any

import numpy as np

from rsiu.inputs.arrivals.data import ArrivalData
from rsiu.inputs.model import summary_of
from rsiu.inputs.series import Series
from rsiu.legacy.findings import finding_from_text
from rsiu.storage.codec import Record, Records

_ARRIVALS = "edges counts sums totals arrivals origin last_period reviewed_at chosen_at within between findings"


def records_of(current: Records) -> Records:
    arrivals = Record(partial(ArrivalData, recorded=Series(np.zeros(0))), _ARRIVALS)  # see `summary_of_version_2`
    return {**current, "arrivals": arrivals}


def upgraded(saved: dict[str, Any]) -> dict[str, Any]:
    """Monitors held their findings as sentences, and counted the stream for themselves."""
    for name, (kept, _, checked_at, texts) in saved["monitors"].items():
        saved["monitors"][name] = kept, checked_at, tuple(map(finding_from_text, texts))
    return saved


def summary_of_version_2(first: Any, summary: Any) -> Any:
    """Arrival data held sentences too, and neither the outages that were left out nor the first data's findings."""
    if not isinstance(summary, ArrivalData):
        return summary
    start = summary_of(first)
    return summary._replace(
        recorded=start.recorded.extended(summary.totals.values[start.totals.n :]),
        notes=start.notes,
        spacing=start.spacing,
        findings=tuple(finding_from_text(str(text)) for text in summary.findings),
    )
