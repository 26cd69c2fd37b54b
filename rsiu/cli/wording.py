"""Messages from the models, with flags in place of Python's arguments."""

import re

_FLAGS = {
    r"Name no family, and the data are resampled instead": "Try --family empirical",
    r"Give the times of arrival to rsiu\.fit_arrivals, with the length of a day as its period": (
        "Give the times of arrival, with --arrivals in place of --gaps, and the length of a day as --period"
    ),
    r"rsiu\.fit\(data, dependent=True\)": "--dependent yes",
    r"(?:rsiu\.)?fit_arrivals": "--arrivals",
    r"\bdependent=True": "--dependent yes",
    r"\bdependent=False": "--dependent no",
    r"\bdrop_outages=True": "--drop-outages",
    r"\bcensored=, true for": "--censored COLUMN, with 1 for",
    r"\b(censored|counts)=": r"--\1 COLUMN",
    r"\bperiod=(\d+)": r"--period \1",
    r"\bfamily='(\w+)'": r"--family \1",
    r"\bGive a period\b": "Give a --period",
    r"\bfiner edges\b": "finer --edges",
    r"\bLeave dependent out": "Leave --dependent out",
    r"^censored and period\b": "--censored and --period",
    r"^(period|edges|censored|counts) (must|needs)\b": r"--\1 \2",
}


def with_flags(message: str) -> str:
    for argument, flag in _FLAGS.items():
        message = re.sub(argument, flag, message)
    return message
