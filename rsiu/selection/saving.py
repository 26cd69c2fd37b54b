"""The file that `StreamingSelection.save` writes."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from rsiu.inputs.data import Moments, Tally
from rsiu.selection import window
from rsiu.selection.elimination import Stage
from rsiu.selection.evidence import Evidence, Totals
from rsiu.selection.pairs import Pairs
from rsiu.selection.recentred import Recentred
from rsiu.selection.seiu import Seiu
from rsiu.selection.seiu_mcb import SeiuMcb
from rsiu.simulation.influence import Influence
from rsiu.simulation.watch import Watch
from rsiu.storage import codec
from rsiu.storage.atomic import AnyPath, write_atomically

VERSION = 1
_LARGEST_FILE = 2**32

# This table is the format. Changing a record needs a new version, and a migration from the old one in `read`.
_RECORDS: codec.Records = {
    "moments": (Moments, ("n", "mean", "products")),
    "tally": (Tally, ("values", "counts")),
    "totals": (Totals, ("designs", "count", "theta", "outputs", "gradient", "tilt")),
    "pairs": (Pairs, ("anchors", "first", "second", "sums", "freedom")),
    "influence": (Influence, ("values", "products", "exposure")),
    "evidence": (Evidence, ("origin", "totals", "pairs", "gradient_noise", "hessian", "draws", "influences", "events")),
    "entry": (window.Entry, ("totals", "sizes", "inverse_sizes", "ranked_inverse_sizes")),
    "ledger": (window.Ledger, ("entries", "stages")),
    "recentred": (Recentred, ("alpha", "designs", "first_sizes", "first_count")),
    "seiu-mcb": (SeiuMcb, ("alpha", "designs", "drop_rate", "ledger", "checks", "links")),
    "seiu": (Seiu, ("alpha", "drop_rate", "output_scale", "lipschitz", "input_scale", "ledger", "checks")),
    "stage": (Stage, ("designs", "means", "lower", "upper", "kept", "replications", "observations")),
    "watch": (Watch, ("used", "repeats", "varied")),
}


def write(path: AnyPath, contents: dict[str, Any]) -> None:
    write_atomically(path, f"rsiu selection version {VERSION}\n".encode() + codec.encode(contents, _RECORDS))


def read(path: AnyPath) -> dict[str, Any]:
    with Path(path).open("rb") as file:
        heading = re.fullmatch(rb"rsiu selection version (\d+)\s*", file.readline(100))
        if heading is None or Path(path).stat().st_size > _LARGEST_FILE:
            raise ValueError(
                f"{path} is damaged, or was not written by StreamingSelection.save. Check the path, or restore a copy."
            )
        codec.check_version(path, int(heading[1]), VERSION)
        try:
            return codec.decode(file.read(), _RECORDS)
        except codec.Damaged as error:
            raise ValueError(f"{path} is damaged: {error}. Restore it from a copy.") from None
