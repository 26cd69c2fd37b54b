"""From a file and a command's options to an input model."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import rsiu
from rsiu.files.observations import Observed, observations
from rsiu.files.source import Source
from rsiu.inputs.times.text import duration

Model = rsiu.Fit | rsiu.Arrivals
# How to spell, as flags, the arguments that an error from fitting names.
_FLAGS = {
    r"\b(censored|counts)=": r"--\1 COLUMN",
    r"\bperiod=(\d+)": r"--period \1",
    r"\brsiu\.fit_arrivals": "--arrivals",
    r"\bfamily='(\w+)'": r"--family \1",
    r"\bLeave dependent out": "Leave --dependent out",
    r"^censored and period\b": "--censored and --period",
    r"^(period|edges|censored|counts|start|unit) (must|needs)\b": r"--\1 \2",
    r"^start=": "--start ",
    r"\bGive unit\b": "Give --unit",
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
                return rsiu.fit_arrivals(data if counts is None else data.repeat(counts), **self.arguments)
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
        times=arrivals,
        where=dict(map(_column_and_value, given.get("where") or ())),
        counts=given.get("counts"),
        censored=given.get("censored") or (),
        seasons=1 if arrivals else arguments["period"] or 1,
        skip_missing=bool(given.get("skip_missing")),
        time_format=given.get("time_format"),
    )
    return Request(source, observed, arrivals, arguments)


def _for_arrivals(given: Mapping[str, Any]) -> dict[str, Any]:
    for name in ("gaps", "family", "dependent", "censored"):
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
        "start": None if given.get("start") is None else _number_or_text(given["start"]),
        "unit": given.get("unit"),
    }


def _for_fit(given: Mapping[str, Any]) -> dict[str, Any]:
    for name in ("edges", "drop_outages", "start", "unit"):
        if given.get(name):
            raise ValueError(
                f"--{name.replace('_', '-')} is for times of arrival. Give --arrivals too, or leave it out."
            )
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


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()


def _duration(flag: str, text: str) -> float | str:
    if isinstance(value := _number_or_text(text), str) and duration(value) is None:
        raise ValueError(f"{flag} takes numbers, or times such as 1D, 8h or 8:30; got {text!r}.")
    return value


def _column_and_value(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not (column and equals):
        raise ValueError(f"--where takes COLUMN=VALUE, such as area=north; got {text!r}.")
    return column, value
