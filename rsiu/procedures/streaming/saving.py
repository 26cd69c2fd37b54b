"""The file that `StreamingSelection.save` writes."""

import re
from pathlib import Path
from typing import Any

from rsiu.inference import moving_average
from rsiu.inference.evidence import Evidence, Totals
from rsiu.inference.influence import Influence
from rsiu.inference.pairs import Pairs
from rsiu.inputs.data import Moments, Tally
from rsiu.procedures.streaming.elimination import Elimination, Stage
from rsiu.procedures.streaming.recentred import Recentred
from rsiu.procedures.streaming.seiu import Seiu
from rsiu.procedures.streaming.seiu_mcb import SeiuMcb
from rsiu.simulation.watch import Watch
from rsiu.storage import codec
from rsiu.storage.atomic import AnyPath, write_atomically
from rsiu.storage.codec import Record

VERSION = 1
_LARGEST_FILE = 2**32

# This table is the format. Changing a record needs a new version, and a migration from the old one in `read`.
_RECORDS: codec.Records = {
    "moments": Record(Moments, "n mean products"),
    "tally": Record(Tally, "values counts"),
    "totals": Record(Totals, "designs count theta outputs gradient tilt"),
    "pairs": Record(Pairs, "anchors first second sums freedom"),
    "influence": Record(Influence, "values products exposure"),
    "evidence": Record(Evidence, "origin totals pairs gradient_noise hessian draws influences events"),
    "entry": Record(moving_average.Entry, "totals sizes inverse_sizes ranked_inverse_sizes"),
    "ledger": Record(moving_average.Ledger, "entries stages"),
    "recentred": Record(Recentred, "alpha designs first_sizes first_count"),
    "seiu-mcb": Record(SeiuMcb, "alpha designs drop_rate ledger checks links"),
    "seiu": Record(Seiu, "alpha drop_rate output_scale lipschitz input_scale ledger checks"),
    "stage": Record(Stage, "designs means lower upper kept replications observations"),
    "watch": Record(Watch, "used repeats varied"),
}
STATE = Record(Elimination, "rule evidence ceiling used stages replications probe")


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
