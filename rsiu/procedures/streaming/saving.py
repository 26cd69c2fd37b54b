"""The file that `StreamingSelection.save` writes."""

import re
from pathlib import Path
from typing import Any

from rsiu.inference import moving_average
from rsiu.inference.derivatives.reruns import REPLICATES
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence, Totals
from rsiu.inference.pairs import Pairs
from rsiu.inference.questions.baseline import Compared
from rsiu.inference.questions.differences import Differences
from rsiu.inference.questions.feasibility import Feasibility
from rsiu.inference.questions.levels import FOLDS, Levels
from rsiu.inference.resampling import detail
from rsiu.inference.resampling.error import ResamplingError
from rsiu.inference.resampling.influence import Influence, Picked
from rsiu.inputs import kinds
from rsiu.inputs.model import Estimated
from rsiu.kernels.picks import LEVELS
from rsiu.legacy import selections, version_2
from rsiu.legacy.models import summary_of_version_1
from rsiu.procedures.streaming.elimination import Elimination, Stage
from rsiu.procedures.streaming.measures import Measures
from rsiu.procedures.streaming.recentred import Recentred
from rsiu.procedures.streaming.seiu import Seiu
from rsiu.procedures.streaming.seiu_mcb import SeiuMcb
from rsiu.simulation.outputs import OutputTotals
from rsiu.simulation.watch import Watch
from rsiu.storage import codec
from rsiu.storage.atomic import AnyPath, write_atomically
from rsiu.storage.codec import Record

VERSION = 3
_LARGEST_FILE = 2**32


# This table is the format. Changing a record needs a new version, and a way to read the old one in `legacy`.
_RECORDS: codec.Records = {
    **kinds.RECORDS,
    "totals": Record(Totals, "designs count theta outputs gradient tilt"),
    "entry": Record(moving_average.Entry, "totals sizes inverse_sizes ranked_inverse_sizes"),
    "ledger": Record(moving_average.Ledger, "entries stages"),
    "seiu-mcb": Record(SeiuMcb, "alpha designs drop_rate ledger checks links"),
    "seiu": Record(Seiu, "alpha drop_rate output_scale lipschitz input_scale ledger checks"),
    "recentred": Record(Recentred, "alpha designs first_sizes first_count last_sizes last_count share links"),
    "pairs": Record(Pairs, "anchors first second sums freedom"),
    "picked": Record(Picked, "centred positions counts n draws"),
    "influence": Record(Influence, "values products exposure overlap picks draws waiting"),
    "resampling": Record(
        ResamplingError, "extra extra_se total skewness recentred detail shifts control freedom n replications anchors"
    ),
    "changes": Record(detail.Changes, "sums reruns"),
    "evidence": Record(
        Evidence, "origin totals pairs gradient_noise curvature draws influences events resampling changes"
    ),
    "watch": Record(Watch, "used repeats varied read kept"),
    "stage": Record(
        Stage,
        "designs means lower upper kept replications observations chosen feasible compared summaries "
        "recommended feasible_chance differences",
    ),
    "compared": Record(Compared, "designs means first second widths"),
    "measures": Record(Measures, "levels clock feasibility"),
    "levels": Record(Levels, "evidence totals sketches differences"),
    "differences": Record(Differences, "pairs"),
    "output totals": Record(OutputTotals, "runs sums"),
    "feasibility": Record(Feasibility, "met slack widths safe chance tests departed levels"),
}
STATE = Record(Elimination, "rule evidence ceiling used stages replications probe measured_by compared measures")


def write(path: AnyPath, contents: dict[str, Any]) -> None:
    write_atomically(path, f"rsiu selection version {VERSION}\n".encode() + codec.encode(contents, _RECORDS))


def read(path: AnyPath) -> dict[str, Any]:
    with Path(path).open("rb") as file:
        heading = re.fullmatch(rb"rsiu selection version (\d+)\s*", file.readline(100))
        if heading is None or Path(path).stat().st_size > _LARGEST_FILE:
            raise ValueError(
                f"{path} is damaged, or was not written by StreamingSelection.save. Check the path, or restore a copy."
            )
        codec.check_version(path, version := int(heading[1]), VERSION)
        data = file.read()
    with codec.reading(path):
        saved = selections.decoded(data, version, _RECORDS) if version < 3 else codec.decode(data, _RECORDS)
        saved["version"] = version
        codec.require(isinstance(saved["seed"], int) and 0 <= saved["seed"] < 2**63, "its seed")
        watch = saved["watch"]
        codec.require(all(isinstance(one, frozenset) for one in (watch.used, watch.read, watch.kept)), "its checks")
        codec.require(all(type(count) is int and count > 0 for count in saved["hinges"].values()), "its hinges")
        codec.require({"problem", "simulator", "options"} <= saved.keys(), "its description")
    return saved


def check_consistent(state: Elimination, designs: int) -> None:
    """Compiled code trusts these shapes and positions, so they are checked before it sees them."""
    left = len(positions := state.evidence.totals.designs)
    codec.require(left and _are_positions(positions, designs) and len(set(positions)) == left, "its designs")
    codec.require(codec.is_array(state.ceiling, "f", left), "its bounds")
    _check_evidence(state.evidence, left, state.estimate)
    links = getattr(state.rule, "links", None)
    codec.require(links is None or codec.is_array(links, "f", designs, designs), "its rule")
    codec.require(getattr(state.rule, "designs", designs) == designs, "its rule")
    if measures := state.measures:
        for evidence in measures.levels.evidence.values():
            _check_evidence(evidence, left + 1, state.estimate)
        for differences in measures.levels.differences.values():
            codec.require(differences.pairs and differences.pairs.complete, "its pairs")
            _check_pairs(differences.pairs, left)
        sketches = measures.levels.sketches.values()
        codec.require(all(codec.is_array(one, "f", left, FOLDS) for one in sketches), "its sums")
        if measures.feasibility:
            _check_feasibility(measures.feasibility, left)
    codec.require(all(isinstance(n, int) and 0 <= n < 2**62 for n in (state.stages, state.replications)), "its counts")
    if state.probe is not None:
        probed, outputs = state.probe
        sound = len(probed) and _are_positions(probed, designs) and codec.is_array(outputs, "f", len(outputs))
        codec.require(sound, "its outputs")


def _check_feasibility(feasibility: Feasibility, designs: int) -> None:
    met, slack, widths, safe, chance, tests, departed, levels = feasibility
    shapes: list[tuple[Any, ...]] = [
        (met, "i", len(met), designs),
        *((one, "f", len(met), designs) for one in (slack, widths)),
        (safe, "b", designs),
        (chance, "f", designs),
        (tests, "f", 2, designs),
        *((one, "f", 2) for one in (departed, levels)),
    ]
    codec.require(all(codec.is_array(*one) for one in shapes), "its verdicts")
    codec.require((tests >= 0).all() and (departed >= 0).all(), "its verdicts")


def _check_evidence(evidence: Evidence, rows: int, estimate: Estimate) -> None:
    totals, pairs, size = evidence.totals, evidence.pairs, estimate.size
    replicates = len(evidence.gradient_noise)
    codec.require(replicates in (1, REPLICATES), "its sums")
    shapes = [
        *((one, (size,)) for one in (evidence.origin, evidence.draws, totals.theta)),
        *((one, (rows,)) for one in (totals.outputs, totals.tilt)),
        (totals.gradient, (rows, size)),
        (evidence.gradient_noise, (replicates, rows, size)),
        (evidence.curvature, (1 + replicates, rows)),
    ]
    if changes := evidence.changes:
        shapes.append((changes.sums, (2, rows, detail.FOLDS)))
        codec.require(isinstance(changes.reruns, int) and changes.reruns > 0, "its counts")
    for error in evidence.resampling.values():
        shapes += [*((one, (len(pairs.first),)) for one in error[:6]), (error.shifts, (rows,))]
        if error.control is not None:
            shapes.append((error.control, (LEVELS, rows)))
    for influence in evidence.influences.values():
        cells = len(influence.values)
        shapes += [(influence.products, (2, cells, rows)), (influence.exposure, (cells,))]
        for picked in influence.waiting:
            counts, runs = picked.counts, len(picked.counts)
            shapes.append((picked.centred, (rows, runs)))
            sound = any(codec.is_array(counts, "i", runs, owners) for owners in (1, rows)) and (counts >= 0).all()
            codec.require(sound and codec.is_array(picked.positions, "iu", counts.sum()), "its picks")
    codec.require(all(codec.is_array(one, "f", *shape) for one, shape in shapes), "its sums")
    named = {*evidence.events, *evidence.influences, *evidence.resampling}
    codec.require(named <= estimate.points.keys(), "its inputs")
    _check_pairs(pairs, rows)


def _check_pairs(pairs: Any, rows: int) -> None:
    codec.require(all(_are_positions(one, rows) for one in (pairs.first, pairs.second)), "its pairs")
    count = len(pairs.first)
    codec.require(len(pairs.second) == count and codec.is_array(pairs.anchors, "b", rows), "its pairs")
    codec.require(codec.is_array(pairs.sums, "f", 3, count) and codec.is_array(pairs.freedom, "f", count), "its pairs")


def _are_positions(values: Any, count: int) -> bool:
    return codec.is_array(values, "i", len(values)) and bool(((values >= 0) & (values < count)).all())


def restored(first: Estimated, summary: Any, version: int) -> Estimated:
    """The model that began as `first`, and has since seen the data behind a stored summary."""
    if version < 3:
        summary = (summary_of_version_1 if version == 1 else version_2.summary_of_version_2)(first, summary)
    return first._with_summary(summary)
