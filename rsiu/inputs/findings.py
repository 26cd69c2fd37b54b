"""What the checks on an input's data found, as records that are worded only when they are shown."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple


class InputWarning(UserWarning):
    """The data break an assumption that the guarantees rest on, or reading or collecting them needs a look."""


@dataclass(frozen=True)
class Finding:
    """One result of a check: its key in `WORDINGS`, and the facts that the wording names."""

    code: str
    facts: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(cls, code: str, **facts: Any) -> Finding:
        return cls(code, tuple(facts.items()))

    def __str__(self) -> str:
        return self.worded()

    def worded(self, *, flags: bool = False, remedy: str | None = None) -> str:
        """With `flags`, it names the commands' flags and not Python's arguments. A `remedy` replaces its own."""
        facts = dict(self.facts)
        if "text" in facts:  # an old file kept only the sentence
            return facts["text"]
        wording, terms = WORDINGS[self.code], {key: pair[flags] for key, pair in _TERMS.items()}
        advice = wording.remedy.format(**terms, **facts) if remedy is None else remedy
        return f"{wording.found.format(**facts)} {advice}".strip()

    def rejects(self, name: str) -> str | None:
        """The assumption about the input `name` that this finding rejects, as a phrase, if there is one."""
        return WORDINGS[self.code].rejects.format(name=name, **dict(self.facts)) or None

    @property
    def topic(self) -> str:
        """Findings on one topic say the same thing of an input, so one of them is enough."""
        return self.rejects("") or self.code


def warn_of(findings: Iterable[Finding], stacklevel: int = 2) -> None:
    for finding in findings:
        warnings.warn(str(finding), InputWarning, stacklevel=stacklevel + 1)


class Wording(NamedTuple):
    found: str
    remedy: str = ""
    rejects: str = ""


# In Python, and on the command line.
_TERMS = {
    "dependent": ("dependent=True", "--dependent yes"),
    "independent": ("dependent=False", "--dependent no"),
    "dependent_fit": ("rsiu.fit(data, dependent=True)", "--dependent yes"),
    "fit_arrivals": ("rsiu.fit_arrivals", "--arrivals"),
    "as_arrivals": (
        " to rsiu.fit_arrivals, with the length of a day as its period",
        ", with --arrivals in place of --gaps, and the length of a day as --period",
    ),
    "censored": ("censored=, true", "--censored COLUMN, with 1"),
    "period_is": ("period=", "--period "),
    "a_period": ("a period", "a --period"),
    "categorical": ("family='categorical'", "--family categorical"),
    "resample": ("Name no family, and the data are resampled instead", "Try --family empirical"),
    "replay": ("poisson=False", "--poisson no"),
    "drop_outages": ("drop_outages=True", "--drop-outages"),
    "whole_weeks": ('period="7D", start="Monday"', "--period 7D --start Monday"),
    "the_edges": ("edges", "--edges"),
}
_FAMILY, _DRIFT = "the {family} family for {name}", "that {name} has no drift"
_INDEPENDENCE = "that the data on {name} are independent"
_MISFIT = "The {family} fit is rejected ({test} p = {p_value:.1g}), so a guarantee that rests on it may not hold."
_CORRELATION = "serial dependence: rank correlation {correlation:.2f} at lag {lag}."
_IGNORED = f"The data show {_CORRELATION} This model takes them as independent, so the input error is misjudged."
_ROUGH, _COLLECT = "standard errors are rough and coverage may fall short.", "Collect more if you can."
_OUTAGES = (
    "{empty:,} of {periods:,} periods are in {spells} with no arrivals, too long to be chance (the longest is "
    "{longest:,})."
)
_NOT_POISSON = "The arrivals are not Poisson within their intervals (p = {p_value:.1g}): they "
_REPLAY = "Given two periods or more, {replay} replays the recorded ones instead."
_MIXED_DAYS = "A simulated day may be of either kind."
_BY_WEEKDAY = (
    "To simulate whole weeks, give {whole_weeks}. For the other days alone, keep only their rows, in Python with "
    "times[~pandas.DatetimeIndex(times).day_of_week.isin({numbers})], and give {drop_outages}."
)
_POISSON = "that {name} is a Poisson process within its intervals"

# Saved selections hold these keys and the facts' names, so those must stay.
WORDINGS = {
    "note": Wording("{text}"),
    # The family
    "misfit": Wording(_MISFIT, "{resample}.", _FAMILY),
    "censored misfit": Wording(_MISFIT, "Try another.", _FAMILY),
    "outside support": Wording(
        "The {family} fit is rejected: some values are not {support}. Its parameters leave them out.", "", _FAMILY
    ),
    "no family": Wording(
        "Every family was rejected, so the plan has the parameters of the best-ranked, {family}. The guarantee does "
        "not cover the error in that shape.",
        rejects="every family for {name}",
    ),
    "still assumed": Wording(
        "An earlier rsiu began this run, so it goes on assuming the {family} family and independent data.",
        "To rest on the data alone, start afresh.",
    ),
    # The values
    "pile": Wording(
        "{count:,} of {n:,} values pile up at the maximum, {maximum:g}. If the real values were larger, as when "
        "measuring stops there, the model understates them.",
        "Give {censored} for those and for any others that were cut short.",
    ),
    "numbers as text": Wording(
        "The data are text that looks like numbers, such as {example!r}, and were fitted as labels.",
        "Convert them, for example with pandas.to_numeric; if they are labels, give {categorical}.",
    ),
    "value counts": Wording(
        "These look like value_counts(), and the counts themselves were fitted.",
        "For the values, give data.index and counts=data.",
    ),
    "not above zero": Wording(
        "{count:,} of the values are not above 0 (the first is {value:g}, at position {position:,}), which rules out "
        "the Weibull, gamma and lognormal families.",
        "If they are slips, correct them. If they were rounded down to zero, give half the rounding step.",
    ),
    # Their dates
    "duplicates": Wording(
        "Every row from {first} to {last} appears twice, as if those {rows:,} were exported again. All were kept.",
        "Unless they really came in pairs, drop the duplicates.",
    ),
    "repeats dropped": Wording("{rows:,} rows repeat an earlier one and its date, from {date} on. They were left out."),
    "repeats added": Wording(
        "{rows:,} counts have the same time as an earlier one, from {date} on. They were added to it.",
        "If they are duplicates, drop them.",
    ),
    "rows share dates": Wording(
        "Some rows have the same date, such as {date}, and each was taken as a period of its own.",
        "If they are parts of one, add them up by date.",
    ),
    "dates missing": Wording(
        "The table has no row for {periods:,} of the periods between its dates, from {date} on. They were left out.",
        "If nobody came then, give them rows of 0.",
    ),
    "broken cycles": Wording(
        "Some dates are missing or have two values, from {date} on. So that the seasons stay in step, the {count:,} "
        "other observations of those cycles were left out.",
        "To keep them, fill in the missing dates.",
    ),
    "index skips": Wording(
        "The index skips after {label}, as if rows were dropped. Seasons go by position, so later ones are shifted.",
        "Fill in those rows, or give the dates as the index.",
    ),
    "between seasons": Wording(
        "{count:,} observations have dates that are in none of the seasons. They were left out."
    ),
    "irregular dates": Wording(
        "The dates don't fall into whole cycles of {period}, so the seasons were taken in turn, by position. Any "
        "missing date then shifts all later ones.",
        "Check the period: for working days it is 5. Or give one observation for each date.",
    ),
    # Their number
    "few observations": Wording(f"Very few observations ({{n}}): {_ROUGH}", _COLLECT),
    "few events": Wording(f"Very few events in {{n}} observations: {_ROUGH}", _COLLECT),
    "few independent": Wording(
        f"The {{n:,}} dependent observations are worth only about {{worth:.0f}} independent ones: {_ROUGH}", _COLLECT
    ),
    "few cycles": Wording("There are only {cycles} whole cycles, so coverage may fall short.", _COLLECT),
    # Their order
    "sorted": Wording(
        "The data are sorted or repeated, which hides their real order.",
        "They are treated as independent; if this is the order in which they happened, give {dependent}. For times "
        "of arrival, use {fit_arrivals}.",
    ),
    "seasons": Wording(
        "The data follow a pattern that repeats every {period} observations.",
        "Give {period_is}{period}, so that draws follow the seasons in turn.",
    ),
    "gaps": Wording(
        "If these are gaps between arrivals, their rate varies with time, which a list of gaps can't follow.",
        "Give the times of arrival{as_arrivals}.",
    ),
    "drift": Wording(
        "The data drift: their level or spread changes near {unit} {change_at} (CUSUM p = {p_value:.1g}).",
        "Fit only the period that matters.",
        _DRIFT,
    ),
    "shift": Wording(
        "The data drift: the stream differs from the data that the input was first fitted to.",
        "Start again from recent data alone.",
        _DRIFT,
    ),
    "dependence allowed for": Wording(
        f"The data have {_CORRELATION} It is allowed for, in the error and in a replication's successive draws.",
        "If their order is an accident of storage, give {independent}.",
    ),
    "dependence ignored": Wording(_IGNORED, "{dependent_fit} allows for it.", _INDEPENDENCE),
    "censored dependence": Wording(_IGNORED, "", _INDEPENDENCE),
    "became dependent": Wording(
        "The data turned out to be dependent. That is allowed for from then on, but any designs that were dropped "
        "before stay out."
    ),
    # Arrivals
    "bursts": Wording(f"{_NOT_POISSON}come in bursts or groups. Simulated waits may be too short.", _REPLAY, _POISSON),
    "even spacing": Wording(
        f"{_NOT_POISSON}are more evenly spaced, as booked or turned-away ones are. Simulated waits may be too long.",
        _REPLAY,
        _POISSON,
    ),
    "outages kept": Wording(
        f"{_OUTAGES} They count as quiet periods.",
        "If they were outages or closures, leave them out with {drop_outages}.",
    ),
    "outages dropped": Wording(f"{_OUTAGES} They were left out."),
    "part of a period": Wording(
        "The records {end} part of the way through a period, so it was left out, with {arrivals:,} of the arrivals."
    ),
    "sparse periods": Wording(
        "There are under two arrivals for each period of {period:g}.", "Is the period in the times' unit{unit}?"
    ),
    "short span": Wording(
        "All the arrivals fall within {share:.1%} of one period of {period:g}.",
        'Is the period in the times\' unit? One given as text, such as "1D", is in seconds.',
    ),
    "longer period": Wording(
        "The periods' totals repeat every {periods} periods.",
        "Give {a_period} {periods} times as long, so that each has its own rates.",
    ),
    "weekly pattern": Wording(
        "The periods follow a pattern that repeats every 7, as the days of a week do.",
        "Give {a_period} 7 times as long, so that each has its own rates.",
    ),
    "weekdays differ": Wording(
        f"{{days}} have {{own:,.1f}} arrivals on average, and the other days {{others:,.1f}}. {_MIXED_DAYS}",
        _BY_WEEKDAY,
    ),
    "weekdays differ in timing": Wording(
        f"On {{days}}, arrivals come at other times of day than in the rest of the week. {_MIXED_DAYS}", _BY_WEEKDAY
    ),
    "closed days dropped": Wording("There are never any arrivals on {days}. Those days were left out."),
    "rounded times": Wording(
        "The times are all multiples of {step}. If they were rounded, a rush that is shorter than that can't be seen.",
        "Give finer times if you have them.",
    ),
    "edges within rounding": Wording(
        "The times are known only to {step}, and some edges fall between them, so the rates on each side are off.",
        "Give {the_edges} at multiples of that.",
    ),
    "universal time": Wording(
        "The time stamps are in UTC, so periods follow that clock, and any summer time moves the rush by an hour.",
        'For local time, convert them first, as with times.dt.tz_convert("America/New_York").',
    ),
    "columns spread": Wording(
        "The {columns} columns of counts were spread over the whole day, {width} each.",
        "If they cover only some hours, label them with their times, or give {the_edges}.",
    ),
    "open last column": Wording(
        "The columns differ in width, so the last, {label!r}, was taken to run to the end of the period.",
        "If it ends sooner, give {the_edges}.",
    ),
    "varying pattern": Wording(
        "The pattern within a period varies {ratio:.1f} times as much as Poisson arrivals would make it. The error "
        "allows for that, but simulated periods all have the same pattern, so waits may be too short.",
        _REPLAY,
    ),
    "became replayed": Wording(
        "There are now enough periods to replay. Any designs that were dropped before, as if the arrivals were "
        "Poisson, stay out."
    ),
    "few periods": Wording(
        "With only {periods}, the model has to assume that no period is busier or quieter than another, beyond chance.",
        "If they differ, the error is understated: give more periods.",
    ),
    # Regimes
    "chains disagree": Wording(
        "The chains disagree after {sweeps:,} sweeps (R-hat is {r_hat:.2f} for the {quantity}), so {effect}.",
        "Try sweeps={more}. A trend, a season or many tied values can cause this.",
    ),
    "explosive": Wording(
        "The series grows faster than a stable autoregression can, so the forecast will fall behind it.",
        "Fit its differences or growth rates instead.",
    ),
    "all regimes used": Wording("All {regimes} regimes are in use, so there may be more.", "Raise max_regimes."),
}
