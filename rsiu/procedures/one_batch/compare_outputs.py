"""Multiple comparisons with the best, from a table of outputs."""

import warnings
from typing import Any

import numpy as np
from scipy import special

from rsiu import checks
from rsiu.inference.pairs import Bounds, Pairs
from rsiu.inference.questions.question import settled
from rsiu.inputs.diagnostics import InputWarning
from rsiu.kernels.base import Floats, Ints
from rsiu.kernels.moments import centre
from rsiu.kernels.quantiles import dunnett_quantiles
from rsiu.procedures.one_batch.output_table import outputs_by_design
from rsiu.procedures.result import SelectionResult, claim, design_fields
from rsiu.text import counted

_MOST_FOR_ALL_PAIRS = 2000
_ASSUMPTIONS = {
    "paired": "exactly for normal outputs",
    "independent": "approximately, for independent normal outputs",
    "pooled": "exactly for independent normal outputs of one variance",
}


def compare_outputs(
    table: Any,
    *,
    goal: str,
    alpha: float = 0.05,
    delta: float = 0,
    method: str = "paired",
    design: Any = None,
    output: Any = None,
    replication: Any = None,
) -> SelectionResult:
    """Say which designs could be the best, from outputs that you already have. It can't see input error.

    Parameters
    ----------
    table : DataFrame, mapping or array
        Wide, with a column for each design and a row for each replication; long, with a row for each output; or
        a mapping from each design to its outputs. A pandas, polars or Arrow table, or a structured array, is read
        by the rules of `read_outputs`.
    goal : {"min", "max"}
    alpha, delta
        As in `compare`.
    method : {"paired", "independent", "pooled"}
        "paired" takes differences row by row, which suits common random numbers and is valid without them.
        "independent" allows unequal variances and lengths. "pooled" (Hsu) assumes one variance.
    design, output, replication : column labels, optional
        The columns of a long table; `design` may be a list of several. Those with the usual names are found by
        themselves, and so is a single column of repeated text. Without `replication`, outputs are paired in their
        order, unless they have been sorted.

    Returns
    -------
    SelectionResult

    Warns
    -----
    InputWarning
        For each thing that was skipped or assumed, such as a column that numbers the rows.

    Examples
    --------
    >>> import rsiu
    >>> waits = {"two tills": [5.1, 6.3, 4.8, 5.9], "three tills": [3.0, 4.1, 2.9, 3.6]}
    >>> rsiu.compare_outputs(waits, goal="min").subset
    ['three tills']
    """
    sign = 1 if checks.one_of("goal", goal, ["min", "max"]) == "max" else -1
    alpha, delta = checks.error_rate(alpha), checks.non_negative("delta", delta)
    checks.one_of("method", method, _ASSUMPTIONS)
    labels, outputs, notes = outputs_by_design(table, design, output, replication, paired=method == "paired")
    counts = np.array([len(values) for values in outputs])
    if counts.min() < (1 if method == "pooled" and counts.max() > 1 else 2):
        raise ValueError(
            f"Design {labels[counts.argmin()]!r} has {counts.min()} outputs, too few to show its noise. Give 2 or more."
        )
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    if len(labels) == 1:
        notes.insert(0, "There is only one design, so nothing was compared. For observations of an input, use fit.")

    means = sign * np.array([values[0] + (values - values[0]).mean() for values in outputs])
    pairs = Pairs.around(np.zeros(len(labels), bool)).refocused(means, _MOST_FOR_ALL_PAIRS)
    rivals = max(1, len(labels) - 1)
    if method == "paired":
        variance = pairs.added(centre(np.array(outputs))).variance / counts[0]
        widths = np.tile(-special.stdtrit(counts[0] - 1, alpha / rivals) * np.sqrt(variance), (2, 1))
    else:
        squares = np.array([np.sum(centre(values[None]) ** 2) for values in outputs])
        if method == "pooled":
            widths = _pooled_widths(pairs, squares, counts, alpha)
        else:
            widths = _welch_widths(pairs, squares / (counts - 1), counts, alpha)
    kept, lower, upper = pairs.against_the_best(means, widths)
    certified, best = settled(means, lower, kept, delta), labels[means.argmax()]
    tied = int(np.sum(means == means.max()))
    start = claim(alpha, best, kept.sum(), delta, certified, "under the inputs that were simulated")
    return SelectionResult(
        **design_fields(labels, goal, means.argmax(), means, Bounds(kept, lower, upper), replications=counts),
        certified=certified,
        guarantee=f"{start} ({_ASSUMPTIONS[method]}); a table of outputs can't show input error, so that is ignored.",
        stages=1,
        replications=int(counts.sum()),
        observations={},
        method=method,
        warnings=tuple(notes),
        advice=f"{counted(tied, 'design')} tie exactly for the best mean." * (tied > 1),
        _history=[{"leader": best, "survivors": int(kept.sum()), "replications": int(counts.sum())}],
    )


def _welch_widths(pairs: Pairs, variances: Floats, counts: Ints, alpha: float) -> Floats:
    """Welch's t for each pair of independent samples, at Šidák's level."""
    parts = pairs.by_side(variances / counts)
    total = parts.sum(axis=0)
    shares = np.divide(parts, total, out=np.full(parts.shape, 0.5), where=total > 0)
    freedom = 1 / (shares**2 / pairs.by_side(counts - 1.0)).sum(axis=0)
    # A quantile is slow to compute, so whole degrees of freedom share one. Rounding down is the safe side.
    distinct, position = np.unique(np.floor(freedom + 1e-9), return_inverse=True)
    level = -np.expm1(np.log1p(-alpha) / max(1, len(counts) - 1))
    return np.tile(-special.stdtrit(distinct, level)[position] * np.sqrt(total), (2, 1))


def _pooled_widths(pairs: Pairs, squares: Floats, counts: Ints, alpha: float) -> Floats:
    if len(counts) == 1:
        return np.zeros((2, 0))
    freedom = counts.sum() - len(counts)
    errors = np.sqrt(squares.sum() / freedom * pairs.by_side(1 / counts).sum(axis=0))
    return pairs.by_side(dunnett_quantiles(counts, freedom, alpha)) * errors
