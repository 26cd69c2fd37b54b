"""A row that sets two times against a target."""

from validation.report import Report


def add_ratio(
    report: Report, work: str, against: str, ours: float, theirs: float, target: float, table: str = "speed"
) -> None:
    """A target above 1 is a speed-up to reach. Any other is negated, and is the most that ours may take."""
    ratio = theirs / ours if target > 0 else ours / theirs
    unit, met = ("times faster", ratio >= target) if target > 0 else ("of its time", ratio <= -target)
    times = f"{ours * 1000:,.1f}; {theirs * 1000:,.1f}"
    measured = f"{ratio:,.0f}" if ratio >= 20 else f"{ratio:.2f}"
    report.add(
        table,
        {
            "Work": work,
            "Against": against,
            "Ours; theirs (ms)": times,
            "Ratio": f"{measured} {unit}",
            "Target": f"{abs(target):g}" + ("" if met else ", **missed**"),
        },
    )
