"""Reading the files that come back from a plan, and checking them against its runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rsiu.files import plan
from rsiu.files.cells import number, shown
from rsiu.files.decoding import check_name
from rsiu.files.numeric import numbers, numbers_or_gaps
from rsiu.files.source import option
from rsiu.files.table import Column, Table
from rsiu.kernels.base import Floats
from rsiu.simulation.by_hand import ROUNDING
from rsiu.text import counted, listing


def plan_column(table: Table) -> Column | None:
    return next((c for c in table.columns if any(map(plan.is_piece, c.cells[:20]))), None)


def same_design(label: Any, cell: str) -> bool:
    """Whether a cell still names a design, though a spreadsheet may have written 1.50 as 1,5."""
    text = str(label)
    if text == cell:
        return True
    value = number(text, ".")
    return value is not None and value in (number(cell, "."), number(cell, ","))


class Returned:
    """The parts of one plan. A part may lack the outputs, or hold nothing but `run` and `output`.

    `outputs` has a column `run`, the `needed` outputs, and any others, which may have gaps. `output` is the goal's.
    """

    def __init__(self, tables: Sequence[Table], output: str, needed: Sequence[str]) -> None:
        self._tables = tables
        pieces = self._pieces()
        self._total = pieces[0].runs
        self._runs = [self._run_numbers(table) for table in tables]
        self._used: list[Column] = []
        self.output = output
        whole = {name: self._outputs(name) for name in needed}
        self.plan = plan.assemble(pieces)
        plan.check_contents(self.plan, self._total)
        self.outputs = pd.DataFrame({"run": np.arange(self._total) + 1} | whole | self._reported())

    def _pieces(self) -> list[plan.Piece]:
        pieces: dict[str, plan.Piece] = {}
        for table in self._tables:
            column = plan_column(table)
            for cell, line in zip(column.cells, column.lines, strict=True) if column else ():
                if not cell or cell in pieces:
                    continue
                try:
                    pieces[cell] = plan.piece(cell)
                except ValueError as error:
                    raise table.source.error(str(error), line) from None
                if pieces[cell][:2] != next(iter(pieces.values()))[:2]:
                    raise table.source.error("this row is from another plan than those before it.", line)
        return list(pieces.values())

    def _run_numbers(self, table: Table) -> list[int]:
        if (column := table.named("run")) is None:
            raise table.source.error("there is no column 'run', which says what each output belongs to. Put it back.")
        runs = []
        for cell, line in zip(column.cells, column.lines, strict=True):
            whole = [v for mark in ".," if (v := number(cell, mark)) and v.is_integer() and 1 <= v <= self._total]
            if not whole:
                raise table.source.error(f"run {shown(cell)} is unknown; the runs are 1 to {self._total}.", line)
            runs.append(int(whole[0]))
        return runs

    def _reported(self) -> dict[str, Floats]:
        """The columns of numbers that the plan did not write, and that the answer doesn't rest on."""
        taken = {"run", "design", "seed", "", *(column.name.casefold() for column in self._used)}
        parameters = tuple(f"{name}.".casefold() for name in self.plan.inputs)
        reported: dict[str, Floats] = {}
        for table, runs in zip(self._tables, self._runs, strict=True):
            for column in table.columns:
                name = column.name.casefold()
                if name in taken or name.startswith(parameters) or not column.is_measure or column.is_id:
                    continue
                try:
                    values = numbers_or_gaps(table, column)
                except ValueError:
                    table.source.note(f"skipped column {column}, which is not all clear numbers.")
                    continue
                present = ~np.isnan(values)
                by_run = reported.setdefault(column.name, np.full(self._total, np.nan))
                by_run[np.array(runs)[present] - 1] = values[present]
        return reported

    def _outputs(self, name: str) -> Floats:
        outputs: dict[int, float] = {}
        places: dict[int, tuple[Table, int]] = {}
        found, which = False, "output" + f" {name!r}" * (name != self.output)
        for table, runs in zip(self._tables, self._runs, strict=True):
            column = table.named(name)
            if column is None and name.isdecimal():
                column = table.column(name)
            if column is None:
                table.source.note(f"there is no column {name!r}, so it gave no outputs.")
                continue
            self._used.append(column)
            found, rows = True, [n for n, cell in enumerate(column.cells) if cell]
            filled = column.only(rows)
            for n, cell in zip(rows, filled.cells, strict=True):
                if filled.kind != "time" and number(cell, ".") is None and number(cell, ",") is None:
                    raise table.source.error(
                        f"run {runs[n]} has the {which} {shown(cell)}, which is not a finite number. Run it again, "
                        "since leaving it out would bias the answer.",
                        column.lines[n],
                    )
            for n, value in zip(rows, numbers(table, filled).tolist(), strict=True):
                if (run := runs[n]) in outputs:
                    earlier, line = places[run]
                    where = f"line {line}" + f" of {earlier.source.path}" * (earlier is not table)
                    raise table.source.error(f"run {run} is repeated; it is also on {where}.", column.lines[n])
                outputs[run], places[run] = value, (table, column.lines[n])
        if not found:
            fix = f"name the column that holds the outputs with {option('output', ...)}"
            raise self._tables[0].source.error(
                f"the plan has no column {name!r}. Make the runs and add it, or "
                f"{fix if name == self.output else 'correct the name in the limit'}."
            )
        if missing := [run for run in range(1, self._total + 1) if run not in outputs]:
            raise ValueError(
                f"The {which} is missing for {counted(len(missing), 'run')} of {self._total:,}: run "
                f"{listing(missing)}. Every run is needed; give all the parts together."
            )
        return np.array([outputs[run] for run in range(1, self._total + 1)])

    def check(self, expected: pd.DataFrame) -> list[str]:
        """Refuse rows whose design or seed is not their run's, and give warnings about altered parameters."""
        if len(expected) != self._total:
            raise ValueError(f"The plan should have {len(expected):,} runs, not {self._total:,}. Make it again.")
        altered, samples = [], [name for name in expected if name.endswith(".sample")]
        for table, runs in zip(self._tables, self._runs, strict=True):
            rows = expected.iloc[np.array(runs) - 1]
            for name in ("design", "seed", *samples):
                if column := table.named(name):
                    _check_column(table, column, runs, rows[name].tolist())
            for name in expected.columns[3:].drop(samples):
                if (column := table.named(name)) and (step := np.ptp(expected[name].to_numpy(np.float64))):
                    try:
                        if np.abs(numbers(table, column) - rows[name].to_numpy()).max() > ROUNDING * step:
                            altered.append(name)
                    except ValueError:  # the answer doesn't rest on these cells
                        table.source.note(f"column {column} is not all clear numbers, so it was not checked.")
        return [
            f"The values of {listing(list(dict.fromkeys(altered)))} in the file are not the planned ones, perhaps "
            "through rounding. If the simulator read them as they now stand, the input error is measured wrongly."
        ] * bool(altered)


def _check_column(table: Table, column: Column, runs: list[int], expected: list[Any]) -> None:
    wrong = [n for n, cell in enumerate(column.cells) if not same_design(expected[n], cell)]
    if wrong:
        first = wrong[0]
        check_name(table.source, column.cells[first], column.lines[first])
        more = f" The same goes for run {listing([runs[n] for n in wrong[1:]], 5)}."
        raise table.source.error(
            f"run {runs[first]} has {column.name} {shown(column.cells[first])}, but was planned with "
            f"{shown(str(expected[first]))}.{more * (len(wrong) > 1)} Were only some columns sorted, or was one "
            "rounded or edited? Restore the rows.",
            column.lines[first],
        )
