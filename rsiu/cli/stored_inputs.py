"""An input model as a plan holds it. The family, the edges and the dependence are stored, and never chosen again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import rsiu
from rsiu.cli.modelling import Model, Request
from rsiu.cli.report import plain
from rsiu.inputs.arrivals.data import ArrivalData, Batch, process_of
from rsiu.inputs.arrivals.model import Arrivals, assuming_poisson
from rsiu.inputs.data import as_observations
from rsiu.inputs.dependence import SerialDependence
from rsiu.inputs.model import estimate_of, summary_of
from rsiu.inputs.plain.model import bare_fit, fit_from_params


def stored(model: Any, request: Request) -> dict[str, Any]:
    brief = {"family": model.family, "params": plain(model.params), "n": int(model.n)}
    statistics = summary_of(model)
    if request.arrivals:
        brief |= {"counts": statistics.counts.values.tolist()}
        return brief | _replayed(statistics) if estimate_of(model).member.in_periods else brief
    data, counts, censored = request.observed
    if (period := request.arguments["period"] or 1) > 1:
        in_step = np.append(statistics.cycles.values, statistics.rest)
        return brief | _with_data(in_step, False, model.dependent) | {"period": period}
    if censored is not None:
        rows = np.repeat(np.arange(len(data)), 1 if counts is None else counts)
        return brief | _with_data(data.to_numpy()[rows], False, False) | {"censored": censored[rows].tolist()}
    if statistics.data and (statistics.resampled or model.dependent):
        return brief | _with_data(statistics.data.values, statistics.resampled, model.dependent)
    return brief


def _with_data(values: Any, resampled: bool, dependent: bool) -> dict[str, Any]:
    return {"data": values.tolist(), "resampled": resampled, "dependent": dependent}


def _replayed(data: ArrivalData) -> dict[str, Any]:
    """Any `times` are those within each period, for one period after another."""
    form = {"resampled": True, "dependent": bool(data.dependence.found_at)}
    if data.arrivals is None:
        return form
    rows, times = data.arrivals.values.T
    return form | {"times": times[np.lexsort([times, rows])].tolist(), "resolution": data.resolution}


def _rebuilt_replay(one: Mapping[str, Any]) -> Model:
    edges, counts, arrivals = np.array(one["params"]["edges"], float), np.array(one["counts"]), None
    if "times" in one:
        arrivals = np.column_stack([np.repeat(np.arange(len(counts)), counts.sum(axis=1)), one["times"]])
    dependence, resolution = SerialDependence(bool(one.get("dependent"))), float(one.get("resolution", 0))
    data = ArrivalData.empty(edges)._replace(dependence=dependence, resolution=resolution)
    data = data.extended(Batch(counts, arrivals, len(counts) - 1), drop_outages=False, free_edges=False)
    return assuming_poisson(Arrivals(process_of(data), data), False)


def rebuilt(one: Mapping[str, Any]) -> Model:
    if one["family"] == "arrivals":
        if one.get("resampled"):
            return _rebuilt_replay(one)
        edges = one["params"]["edges"]
        return rsiu.fit_arrivals(np.array(one["counts"]), period=edges[-1], edges=edges, poisson=True)
    if "data" not in one:
        return fit_from_params(one["family"], one["params"], one["n"])
    data = as_observations(one["data"])
    if "period" in one or "censored" in one:
        return rsiu.fit(
            data, one["family"], dependent=one["dependent"], period=one.get("period"), censored=one.get("censored")
        )
    return bare_fit(data, one["family"], resampled=one["resampled"], dependent=one["dependent"])
