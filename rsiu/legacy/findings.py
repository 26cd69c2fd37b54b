"""Findings from files that kept only their sentences."""

import re
from typing import Any

from rsiu.inputs.arrivals.data import ArrivalData
from rsiu.inputs.findings import Finding

# How the sentences that reject an assumption began.
_OPENINGS = {
    "misfit": r"The (?P<family>\w+) fit is rejected",
    "no family": "Every family was rejected",
    "bursts": "The arrivals are not Poisson",
    "drift": "The data drift",
    "dependence ignored": "The data show serial dependence",
}


def finding_from_text(text: str) -> Finding:
    """A finding that prints as the stored sentence, and rejects what that did."""
    for code, opening in _OPENINGS.items():
        if match := re.match(opening, text):
            return Finding.of(code, text=text, **match.groupdict())
    return Finding.of("note", text=text)


def with_findings_as_records(saved: dict[str, Any]) -> dict[str, Any]:
    """A saved selection of version 1 or 2, whose monitors and arrival data held sentences."""
    for name, (*counts, texts) in saved["monitors"].items():
        saved["monitors"][name] = (*counts, tuple(map(finding_from_text, texts)))
        if isinstance(data := saved["summaries"][name], ArrivalData):
            saved["summaries"][name] = data._replace(findings=tuple(map(finding_from_text, data.findings)))
    return saved
