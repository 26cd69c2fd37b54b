"""Every output's values, lined up by design and replication, and what is done about the gaps in them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rsiu.kernels.base import Floats
from rsiu.procedures.one_batch.output_table import SKIP_MISSING, Outputs, outputs_by_design, outputs_of_designs
from rsiu.simulation.outputs import computed_values
from rsiu.text import counted, listing

_ROUNDING = 1e-4  # that a computed output may have suffered in the table, as a share of its value
GAP_REMEDY = (
    "Fill it in, since leaving out a failed run would bias the answer. If it was lost by chance, give "
    "skip_missing=True (--skip-missing) to go on without it."
)


def runs_in(
    table: Any,
    design: Any,
    output: Any,
    replication: Any,
    limited: Sequence[str],
    computed: Mapping[str, Callable[[Any], Any]],
    *,
    paired: bool,
    skip_missing: bool,
) -> Outputs:
    """`limited` are the outputs that have limits. A `computed` one is given its design's value in every run."""
    _check_computed(computed, output, limited)
    exact_goal = bool(computed) and output in computed
    simulated = [name for name in limited if name not in computed]
    first = simulated[0] if exact_goal else output
    if isinstance(table, Mapping) and table and all(map(_is_table, table.values())):
        found, tables = _from_tables(table, design, first, replication, simulated, paired), table
    else:
        if limited and output is None:
            raise ValueError(
                "Limits are on named outputs, so name the goal's with output=. Give a long table with a column for "
                "each output, or a dict from each output's name to its table."
            )
        found = outputs_by_design(table, design, first, replication, paired=paired, limited=simulated)
        tables = dict.fromkeys(found.values, table)
    needed = list(dict.fromkeys([next(iter(found.values)), *simulated]))
    for name in needed:
        allowed = isinstance(tables[name], pd.DataFrame) and tables[name].attrs.get(SKIP_MISSING)
        if not (skip_missing or allowed):
            _refuse_gaps(found, name, output is not None, paired)
    found = _with_computed(found, computed)
    if exact_goal:
        found = found._replace(values={output: found.values[output]} | found.values)
    runs = _without_goal_gaps(found, paired)
    return runs._replace(notes=[*runs.notes, *(note for name in simulated for note in _limit_gaps(runs, name))])


def _check_computed(computed: Mapping[str, Any], output: Any, limited: Sequence[str]) -> None:
    if not computed:
        return
    if output is None:
        raise ValueError("computed outputs have names, so name the goal's with output=.")
    judged = list(dict.fromkeys([output, *limited]))
    for name in computed:
        if name not in judged:
            raise ValueError(
                f"computed names {name!r}, which is neither the goal's output nor has a limit. Name one of "
                f"{listing([repr(one) for one in judged])}."
            )
    if len(computed) == len(judged):
        raise ValueError(
            "The goal's output and every limit are computed, so the answer needs nothing from the table. Give a limit "
            "on one of its outputs, with at_most or at_least."
        )


def _with_computed(found: Outputs, computed: Mapping[str, Callable[[Any], Any]]) -> Outputs:
    values = dict(found.values)
    for name, exact in computed_values(computed, found.labels, found.labels).items():
        for label, value, runs in zip(found.labels, exact, values.get(name, ()), strict=False):
            if len(others := runs[np.abs(runs - value) > _ROUNDING * abs(value)]):
                raise ValueError(
                    f"computed[{name!r}] of design {label!r} is {value:g}, but the table has {others[0]:g} for it. "
                    "Leave that output out of the table, or out of computed."
                )
        values[name] = [np.full(len(runs), value) for runs, value in zip(found.first, exact, strict=True)]
    return found._replace(values=values)


def _is_table(value: Any) -> bool:
    if isinstance(value, list):
        return bool(value) and isinstance(value[0], list | np.ndarray)
    if isinstance(value, np.ndarray):
        return value.ndim == 2 or bool(value.dtype.names)
    return isinstance(value, Mapping) or len(getattr(value, "shape", ())) == 2


def _from_tables(
    tables: Mapping[Any, Any], design: Any, output: Any, replication: Any, limited: Sequence[str], paired: bool
) -> Outputs:
    names = listing([repr(name) for name in tables], 20)
    if not all(isinstance(name, str) for name in tables):
        raise TypeError(f"A dict of tables needs the outputs' names, as text, for its keys; got {names}.")
    if not isinstance(output, str):
        raise ValueError(f"There is a table for each of {names}. Say which the goal is about, with output=.")
    for name in (output, *limited):
        if name not in tables:
            raise ValueError(f"There is no table for the output {name!r}. Add one, or name one of {names}.")

    parts: dict[str, Outputs] = {}
    for name in dict.fromkeys([output, *tables]):
        try:
            known = outputs_of_designs(tables[name], parts[output].labels, paired) if parts else None
            own = name if design is not None and name in getattr(tables[name], "columns", ()) else None
            parts[name] = known or outputs_by_design(tables[name], design, own, replication, paired=paired)
        except (TypeError, ValueError) as error:
            raise type(error)(f"In the table of {name!r}: {error}") from None
    goal = parts[output]
    values = {name: _lined_up(part, name, goal, output, paired, name in limited) for name, part in parts.items()}
    # Unpaired columns end in blanks, so a design has as many runs as its longest output shows.
    lengths = np.max([[len(runs) for runs in one] for one in values.values()], axis=0)
    padded = {
        name: [np.append(runs, np.full(length - len(runs), np.nan)) for runs, length in zip(one, lengths, strict=True)]
        for name, one in values.items()
    }
    notes = [f"In the table of {name!r}: {note}" for name, part in parts.items() for note in part.notes]
    return Outputs(goal.labels, padded, notes, goal.replications)


def _lined_up(part: Outputs, name: str, goal: Outputs, output: str, paired: bool, limited: bool) -> list[Floats]:
    """One table's outputs, in the goal's order of designs and of replications."""
    runs = dict(zip(part.labels, part.first, strict=True))
    for one, other, has, lacks in ((goal, part, output, name), (part, goal, name, output)):
        present = set(other.labels)
        if absent := [repr(label) for label in one.labels if label not in present]:
            raise ValueError(
                f"The table of {has!r} has design {listing(absent, 5)}, but that of {lacks!r} does not. Give every "
                "output for the same designs, under the same labels."
            )
    values = [runs[label] for label in goal.labels]
    if not paired:
        return values
    own, wanted = part.replications, goal.replications
    if own and wanted and set(own) <= set(wanted) and (len(own) == len(wanted) or not limited):
        positions = pd.Index(own, tupleize_cols=False).get_indexer(pd.Index(wanted, tupleize_cols=False))
        return [np.where(positions < 0, np.nan, one[positions]) for one in values]
    count, expected = len(values[0]), len(goal.first[0])
    if count > expected or (limited and count < expected):
        raise ValueError(
            f"The table of {output!r} has {counted(expected, 'replication')}, but that of {name!r} has {count:,}. "
            "Give every output for the same replications."
        )
    return values


def _replication(found: Outputs, position: int) -> str:
    if found.replications and found.replications[position] != position:
        return f"replication {found.replications[position]!r}"
    return f"row {position} (counting from 0)"


def _refuse_gaps(found: Outputs, name: str, named: bool, paired: bool) -> None:
    gaps = [np.flatnonzero(np.isnan(runs)) for runs in found.values[name]]
    if total := sum(map(len, gaps)):
        design = next(n for n, rows in enumerate(gaps) if len(rows))
        ragged = paired and gaps[design][0] + len(gaps[design]) == len(found.first[design])
        output = f"output {name!r}" if named else "output"
        more = f" ({total:,} such gaps in all)" if total > 1 else ""
        hint = " For columns of unequal length use method='independent'." if ragged else ""
        raise ValueError(
            f"The {output} of design {found.labels[design]!r} is missing in {_replication(found, int(gaps[design][0]))}"
            f", as a blank, a NaN or a masked output{more}. {GAP_REMEDY}{hint}"
        )


def _limit_gaps(runs: Outputs, name: str) -> list[str]:
    """A limit is on a design's own mean, which is paired with nothing, so a gap costs only that value."""
    gaps = [np.isnan(values) for values in runs.values[name]]
    for label, own in zip(runs.labels, gaps, strict=True):
        if (present := int(np.sum(~own))) < 2:
            raise ValueError(
                f"Design {label!r} has {counted(present, 'value')} of {name!r}, too few to judge a limit. "
                "Give 2 or more."
            )
    lacking = [label for label, own in zip(runs.labels, gaps, strict=True) if own.any()]
    if not lacking:
        return []
    note = f"The limit on {name} was judged without the missing values of design {listing(lacking)}."
    return [f"{note} That is biased unless they were lost by chance."]


def _without_goal_gaps(found: Outputs, paired: bool) -> Outputs:
    """Paired designs lose a replication together, so that they are still compared on the same ones."""
    lost = [np.isnan(runs) for runs in found.first]
    if not any(rows.any() for rows in lost):
        return found
    if paired:
        lost = [np.any(lost, axis=0)] * len(lost)
        rows = [_replication(found, position) for position in np.flatnonzero(lost[0]).tolist()]
        what = (
            f"{listing(rows, 3)} of every design and output, leaving {len(lost[0]) - len(rows):,} of {len(lost[0]):,}"
        )
    else:
        what = counted(sum(int(rows.sum()) for rows in lost), "run")
    note = f"Missing outputs: left out {what}. That biases the answer unless they were lost by chance."
    kept = {name: [runs[~rows] for runs, rows in zip(one, lost, strict=True)] for name, one in found.values.items()}
    return Outputs(found.labels, kept, [*found.notes, note])
