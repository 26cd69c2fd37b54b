"""The `plan` column, which lets a file of runs stand alone. The format is described in docs/commands.md."""

import base64
import hashlib
import json
import math
import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rsiu.inputs.families.family import FAMILIES
from rsiu.inputs.findings import Finding
from rsiu.legacy import plans as legacy
from rsiu.storage.codec import Record

VERSION = 3
_PIECE = 48
_MOST_JSON_BYTES = 100_000_000
_LARGEST_PARAMETER = 1e154  # its variance needs its square
_CELL = re.compile(r"rsiu([123])\.([0-9a-f]{8})\.(\d{1,7})\.(\d{1,7})\.(\d{1,7})\.([\w-]+)", re.ASCII)
_RESTORE = "Copy the column again from the file that `rsiu plan` wrote."


@dataclass(frozen=True)
class Plan:
    """All that fixes the runs. Each input is a dict of `family`, `params` and `n`.

    One that rests on more than its family also has its `data`, and whether it is `resampled` and `dependent`;
    and perhaps a `period` or `censored` flags. Arrivals have their `counts`, by period and interval,
    and if they are `resampled`, any `times` and their `resolution`.
    Each finding is a dict of the `input` that it is about, and a `Finding`'s `code` and `facts`.
    `blocks` are those of `StoredMoves`, and `columns` those of the `RunOrder` that vary. Version 2 had neither.
    """

    seed: int
    replications: int
    goal: str | None
    designs: list[Any]
    inputs: dict[str, dict[str, Any]]
    findings: list[dict[str, Any]]
    blocks: list[dict[str, Any]] = field(default_factory=list)
    columns: dict[str, list[Any]] = field(default_factory=dict)
    version: int = VERSION

    @property
    def found(self) -> list[tuple[str, Finding]]:
        return [(one["input"], Finding(one["code"], tuple(one["facts"].items()))) for one in self.findings]

    @property
    def warnings(self) -> list[str]:
        """The findings in words. Seasons can't be handed over as samples, so resampling is no remedy for them."""
        unsuited = [name for name, finding in self.found if finding.code == "no family"]
        lines = []
        for name, finding in self.found:
            seasonal, remedy = "period" in self.inputs.get(name, ()), None
            if finding.code == "no family" and not seasonal:
                remedy = "To resample the data, give --family empirical."
            elif finding.code == "misfit" and seasonal:
                remedy = "" if name in unsuited else "Try another --family."
            text = finding.worded(flags=True, remedy=remedy)
            lines.append(f"Input {name!r}: {text}" if name else text)
        return lines

    def cells(self, runs: int) -> list[str]:
        """The plan in pieces, dealt out over the rows again and again, so that no cell grows with the designs."""
        packed = zlib.compress(json.dumps(_FORMAT.stored(self), separators=(",", ":"), allow_nan=False).encode(), 9)
        text = base64.urlsafe_b64encode(packed).decode().rstrip("=")
        size, checksum = max(_PIECE, math.ceil(len(text) / runs)), _checksum(text)
        pieces = [text[start : start + size] for start in range(0, len(text), size)]
        cells = [f"rsiu{self.version}.{checksum}.{runs}.{n}.{len(pieces)}.{piece}" for n, piece in enumerate(pieces, 1)]
        return [cells[run % len(cells)] for run in range(runs)]


_FORMAT = Record(Plan, "seed replications goal designs inputs findings blocks columns")


class Piece(NamedTuple):
    checksum: str
    runs: int
    number: int
    pieces: int
    text: str
    version: int


def is_piece(cell: str) -> bool:
    return bool(re.match(r"rsiu\d+\.", cell))


def piece(cell: str) -> Piece:
    if (version := re.match(r"rsiu(\d{1,6})\.", cell)) and int(version[1]) > VERSION:
        raise ValueError(
            f"the plan has format version {version[1]}, and this rsiu reads up to {VERSION}. Upgrade rsiu."
        )
    if not (match := _CELL.fullmatch(cell)):
        raise ValueError(f"the cell in column 'plan' is damaged. {_RESTORE}")
    return Piece(match[2], int(match[3]), int(match[4]), int(match[5]), match[6], int(match[1]))


def assemble(pieces: Iterable[Piece]) -> Plan:
    ordered = sorted(set(pieces))
    text = "".join(one.text for one in ordered)
    damaged = ValueError(f"The column 'plan' is damaged or incomplete: its checksum does not match. {_RESTORE}")
    if _checksum(text) != ordered[0].checksum:
        raise damaged
    try:
        packed = base64.urlsafe_b64decode(text + "==")
        contents = json.loads(zlib.decompressobj().decompress(packed, _MOST_JSON_BYTES))
        version = ordered[0].version
        return _FORMAT.built(legacy.upgraded(contents) if version < 3 else contents, version=version)
    except (KeyError, ValueError, TypeError, RecursionError, zlib.error):
        raise damaged from None


def check_contents(plan: Plan, runs: int) -> None:
    """Another program may have written the plan, so a right checksum does not make its contents right."""
    if not _well_formed(plan, runs):
        raise ValueError(f"The column 'plan' does not hold a plan that rsiu wrote. {_RESTORE}")


def _well_formed(plan: Plan, runs: int) -> bool:
    def all_of(values: Any, *kinds: type) -> bool:
        return isinstance(values, list) and all(type(value) in kinds for value in values)

    def is_column(item: tuple[str, Any]) -> bool:
        return all_of(item[1], str) if item[0].endswith(".sample") else all_of(item[1], int, float)

    def is_input(one: Any) -> bool:
        match one:
            case {"family": "arrivals", "params": {"edges": [_, _, *_] as edges}, "counts": list(counts)}:
                return all_of(edges, int, float) and all(all_of(row, int) for row in counts)
            case {"family": str(family), "params": dict(params), "n": int(n)} if family in FAMILIES and 0 < n < 2**53:
                if any(isinstance(value, float) and abs(value) > _LARGEST_PARAMETER for value in params.values()):
                    return False
                flags = [one.get("resampled"), one.get("dependent")]
                return "data" not in one or (isinstance(one["data"], list) and all_of(flags, bool))
        return False

    return (
        all_of([plan.seed, plan.replications], int)
        and plan.seed >= 0
        and plan.goal in (None, "min", "max")
        and all_of(plan.designs, str, int, float)
        and 0 < plan.replications * len(plan.designs) <= runs
        and isinstance(plan.inputs, dict)
        and all(map(is_input, plan.inputs.values()))
        and all_of(plan.blocks, dict)
        and isinstance(plan.columns, dict)
        and all(map(is_column, plan.columns.items()))
        and _can_be_worded(plan)
    )


def _can_be_worded(plan: Plan) -> bool:
    try:
        phrases = [str(finding) + (finding.rejects(name) or "") for name, finding in plan.found]
        return len(plan.warnings) == len(phrases)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        return False


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]
