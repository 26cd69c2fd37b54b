"""An input model as a plan holds it. The family, the edges and the dependence are stored, and never chosen again."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import rsiu
from rsiu.cli.modelling import Model, Request
from rsiu.cli.report import plain
from rsiu.inputs.data import as_observations
from rsiu.inputs.model import summary_of
from rsiu.inputs.plain.model import bare_fit, fit_from_params


def stored(model: Any, request: Request) -> dict[str, Any]:
    brief = {"family": model.family, "params": plain(model.params), "n": int(model.n)}
    statistics = summary_of(model)
    if request.arrivals:
        return brief | {"counts": statistics.counts.values.tolist()}
    data, counts, censored = request.observed
    if (period := request.arguments["period"] or 1) > 1:
        return brief | _with_data(data.to_numpy(), False, model.dependent) | {"period": period}
    if censored is not None:
        rows = np.repeat(np.arange(len(data)), 1 if counts is None else counts)
        return brief | _with_data(data.to_numpy()[rows], False, False) | {"censored": censored[rows].tolist()}
    if statistics.data and (statistics.resampled or model.dependent):
        return brief | _with_data(statistics.data.values, statistics.resampled, model.dependent)
    return brief


def _with_data(values: Any, resampled: bool, dependent: bool) -> dict[str, Any]:
    return {"data": values.tolist(), "resampled": resampled, "dependent": dependent}


def rebuilt(one: Mapping[str, Any]) -> Model:
    if one["family"] == "arrivals":
        edges = one["params"]["edges"]
        return rsiu.fit_arrivals(np.array(one["counts"]), period=edges[-1], edges=edges)
    if "data" not in one:
        return fit_from_params(one["family"], one["params"], one["n"])
    data = as_observations(one["data"])
    if "period" in one or "censored" in one:
        return rsiu.fit(
            data, one["family"], dependent=one["dependent"], period=one.get("period"), censored=one.get("censored")
        )
    return bare_fit(data, one["family"], resampled=one["resampled"], dependent=one["dependent"])
