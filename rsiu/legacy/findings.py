"""Findings from files that kept only their sentences."""

import re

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
