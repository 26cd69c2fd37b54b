"""From a file and a command's options to an input model."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

import rsiu
from rsiu.files.observations import Observed, observations
from rsiu.files.source import Source

Model = rsiu.Fit | rsiu.Arrivals
# How to spell, as flags, the arguments that an error from fitting names.
_FLAGS = {
    r"\b(censored|counts)=": r"--\1 COLUMN",
    r"\bperiod=(\d+)": r"--period \1",
    r"\brsiu\.fit_arrivals": "--arrivals",
    r"\bfamily='(\w+)'": r"--family \1",
    r"\bLeave dependent out": "Leave --dependent out",
    r"^censored and period\b": "--censored and --period",
    r"^(period|edges|censored|counts) (must|needs)\b": r"--\1 \2",
}


@dataclass(frozen=True)
class Request:
    """The data on one input, and the arguments with which to fit them."""

    source: Source
    observed: Observed
    arrivals: bool
    arguments: dict[str, Any]

    def fitted(self, family: str) -> Model:
        data, counts, censored = self.observed
        try:
            if self.arrivals:
                return rsiu.fit_arrivals(data, **self.arguments)
            return rsiu.fit(data, family, counts=counts, censored=censored, **self.arguments)
        except ValueError as error:
            message = str(error)
            for argument, flag in _FLAGS.items():
                message = re.sub(argument, flag, message)
            raise self.source.error(message) from None


def request_of(source: Source, given: Mapping[str, Any]) -> Request:
    arrivals = bool(given.get("arrivals"))
    arguments = _for_arrivals(given) if arrivals else _for_fit(given)
    observed = observations(
        source,
        given.get("column"),
        gaps=bool(given.get("gaps")),
        times=arrivals and len(given.get("column") or ()) < 2,  # several columns are counts by interval
        where=dict(map(_column_and_value, given.get("where") or ())),
        counts=given.get("counts"),
        censored=given.get("censored"),
        skip_missing=bool(given.get("skip_missing")),
        time_format=given.get("time_format"),
    )
    return Request(source, observed, arrivals, arguments)


def _for_arrivals(given: Mapping[str, Any]) -> dict[str, Any]:
    for name in ("gaps", "family", "dependent", "censored", "counts"):
        if given.get(name) not in (None, False, "auto"):
            raise ValueError(f"--{name} does not apply to --arrivals. Leave one out, for this input.")
    if given.get("period") is None:
        raise ValueError(
            "--arrivals needs --period, the time in which the rate repeats: such as 1D for clock times and "
            "timestamps, or a number in the unit of the times."
        )
    edges = given.get("edges")
    return {
        "period": _duration("--period", given["period"]),
        "edges": None if edges is None else [_duration("--edges", edge) for edge in edges.split(",")],
        "drop_outages": bool(given.get("drop_outages")),
        "poisson": given.get("poisson") and given["poisson"] == "yes",
    }


def _for_fit(given: Mapping[str, Any]) -> dict[str, Any]:
    if given.get("edges") is not None or given.get("drop_outages"):
        raise ValueError("--edges and --drop-outages are for times of arrival. Give --arrivals too, or leave them out.")
    if given.get("poisson"):
        raise ValueError("--poisson is for times of arrival. Give --arrivals too, or for counts --family poisson.")
    period = given.get("period")
    if period is not None and not (period.isdecimal() and int(period)):
        raise ValueError(
            f"--period must be a whole number of seasons, such as 7; got {period!r}. For times of arrival, give "
            "--arrivals too."
        )
    dependent = given.get("dependent")
    return {"period": period and int(period), "dependent": dependent and dependent == "yes"}


def _duration(flag: str, text: str) -> float:
    """A number as it is, and 8h or 8:00 in seconds."""
    text = text.strip()
    try:
        if re.fullmatch(r"[-+\d.eE]+", text):
            return float(text)
        return pd.Timedelta(text.replace("d", "D") + ":00" * (text.count(":") == 1)) / pd.Timedelta(seconds=1)
    except ValueError:
        raise ValueError(f"{flag} takes numbers, or times such as 1D, 8h or 8:30; got {text!r}.") from None


def _column_and_value(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not (column and equals):
        raise ValueError(f"--where takes COLUMN=VALUE, such as area=north; got {text!r}.")
    return column, value
