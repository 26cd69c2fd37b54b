"""Saved selections of versions 1 and 2."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rsiu.inference.estimate import Estimate
from rsiu.inference.pairs import Pairs
from rsiu.inference.questions.feasibility import Feasibility
from rsiu.inference.questions.levels import Levels
from rsiu.inference.resampling.error import ResamplingError
from rsiu.kernels.base import Floats, Ints
from rsiu.legacy import evidence, version_2
from rsiu.procedures.streaming.elimination import Elimination, Stage
from rsiu.procedures.streaming.recentred import Recentred
from rsiu.simulation.watch import SimulatorWarning
from rsiu.storage import codec

_UNCHANGED = ("moments", "tally", "totals", "entry", "ledger", "seiu-mcb", "seiu")
_FEWER_FIELDS = {
    "influence": "values products exposure",
    "evidence": evidence.FIRST_FIELDS,
    "recentred": "alpha designs first_sizes first_count",
    "stage": "designs means lower upper kept replications observations",
    "watch": "used repeats varied",
}


def _pairs(sums: Floats, freedom: Floats, **positions: Any) -> Pairs:
    """Version 1 had no absolute cubes. They are taken as a normal's, or as the cubes' own size if that is more."""
    normal = np.sqrt(8 / np.pi * sums[0] ** 3 / np.maximum(freedom, 1))
    return Pairs(sums=np.vstack([sums, np.maximum(normal, np.abs(sums[1]))]), freedom=freedom, **positions)


def _feasibility(met: Ints, slack: Floats, widths: Floats) -> Feasibility:
    """Only a "yes" was safe to recommend, and every design counted as a whole test."""
    chance, tests = np.full(met.shape[1], np.nan), np.ones((2, met.shape[1]))
    return Feasibility(met, slack, widths, met.min(axis=0) > 0, chance, tests, np.zeros(2), np.zeros(2))


def _resampling(**fields: Any) -> ResamplingError:
    return ResamplingError(**fields, detail=np.zeros_like(fields["extra"]))


def _stage(**fields: Any) -> Stage:
    stage = Stage(**fields)
    if stage.feasible is None or not (stage.feasible > 0).any():
        return stage
    return stage._replace(recommended=int(np.where(stage.feasible > 0, stage.means, -np.inf).argmax()))


def decoded(data: bytes, version: int, current: codec.Records) -> dict[str, Any]:
    """The file's contents, with the entries that later versions added. Its evidence waits for `migrated`."""
    records = {
        **version_2.records_of(current),
        **evidence.RECORDS,
        "levels": codec.Record(partial(Levels, sketches={}, differences={}), "evidence totals"),
        "feasibility": codec.Record(_feasibility, "met slack widths"),
        "resampling": codec.Record(_resampling, current["resampling"].fields.replace(" detail", "")),
        "stage": codec.Record(_stage, f"{_FEWER_FIELDS['stage']} chosen feasible compared summaries"),
    }
    saved = version_2.upgraded(_version_1(data, records) if version == 1 else codec.decode(data, records))
    if saved["asked"]:
        batch, outputs, *named = saved["asked"]
        resampled = saved["state"]["rerun"]
        saved["asked"] = {
            "batch": batch,
            "outputs": outputs,
            "named": named[0] if named else {},
            "resampled": resampled,
        }
    return saved | {"hinges": {}}


def migrated(saved: Mapping[str, Any], estimate: Estimate) -> Mapping[str, Any]:
    """The fields of its state, with today's evidence."""
    state = saved["state"]
    if saved["version"] > 2:
        return state
    if measures := state["measures"]:
        own = {name: evidence.migrated(one, estimate, True) for name, one in measures.levels.evidence.items()}
        measures = measures._replace(levels=measures.levels._replace(evidence=own))
    goal = evidence.migrated(state["evidence"], estimate, isinstance(state["rule"], Recentred))
    return state | {"evidence": goal, "measures": measures}


def ready_for_stage(state: Elimination, runs_out: bool) -> Elimination:
    """Provisional evidence serves for the result, and for a stage whose runs were out. Then the outputs restart."""
    pooled = runs_out and isinstance(state.rule, Recentred) and state.evidence.pairs.complete
    return state.restarted(state.estimate) if evidence.is_provisional(state.evidence) and not pooled else state


def _version_1(data: bytes, current: codec.Records) -> dict[str, Any]:
    records = {name: current[name] for name in _UNCHANGED}
    records |= {name: codec.Record(current[name].kind, fields) for name, fields in _FEWER_FIELDS.items()}
    records["pairs"] = codec.Record(_pairs, "anchors first second sums freedom", Pairs)
    saved = codec.decode(data, records)
    # It had no reruns. Once it has begun it goes on without them, so that any runs that are out still count.
    rerun = frozenset[str]() if saved["stages"] or saved["asked"] else None
    saved["state"] |= {"rerun": rerun, "measured_by": "", "compared": None, "measures": None}
    return saved


def with_latest_check(saved: Mapping[str, Any], state: Elimination) -> Elimination:
    """Version 1 kept only the first of the boundary's checks, so the latest is worked out from the evidence."""
    if saved["version"] == 1 and isinstance(state.rule, Recentred) and state.rule.first_count:
        return replace(state, rule=state.rule.timed(state.evidence, state.estimate))
    return state


def excuses(saved: Mapping[str, Any], mismatch: ValueError) -> bool:
    """Version 1 doesn't say whether its outputs came from the simulator, so any that differ get only a warning."""
    if saved["version"] > 1:
        return False
    warnings.warn(f"Unless its outputs were told by hand, {mismatch}", SimulatorWarning, stacklevel=5)
    return True
