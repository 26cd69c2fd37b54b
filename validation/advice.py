"""The data that the advice asks for, against what then proves enough; its range; and the inputs that it names."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

import rsiu
from rsiu.inference.forecast import RANGE, Needs, needs
from rsiu.inference.questions.question import Question
from rsiu.procedures.one_batch.options import Options
from rsiu.simulation.runner import Runner
from validation import width_models
from validation.report import Report
from validation.width_models import Model

TEN_SHARES = np.array([8, 8, *[1] * 8]) / 24
_TEN_NAMES = [f"x{i}" for i in range(10)]
_LEAD = 0.6  # of the width that endless runs would leave, so that about three times the data are needed
_TARGET = 1.5
_MAIN_SHARE = 0.25


def ten_inputs(design: int, inputs: Any, rng: Any) -> float:
    """Two of the ten inputs hold two thirds of the variance."""
    return design * float(np.sqrt(TEN_SHARES) @ [getattr(inputs, name).draw(100).sum() for name in _TEN_NAMES])


def _ten_data(world: np.random.Generator, n: int) -> dict[str, Any]:
    return {name: world.exponential(size=n) for name in _TEN_NAMES}


MODELS = width_models.MODELS | {
    "ten inputs": Model(ten_inputs, [0, 1], _ten_data, otherwise="exponential"),
    "clinic": width_models.MODELS["clinic"]._replace(otherwise="empirical"),  # or most data sets are compiled afresh
}


class Setting(NamedTuple):
    """A model's first two designs, with this many observations of each input and replications."""

    model: str
    observations: int
    replications: int

    def problem(self, seed: Any, multiple: float = 1, collect: list[str] | None = None) -> rsiu.Problem:
        """With fresh data: this `multiple` of them for the inputs in `collect`, or for all."""
        model, world = MODELS[self.model], np.random.default_rng(seed)
        few, many = (model.data(world, round(self.observations * times)) for times in (1, multiple))
        data = few | {name: many[name] for name in collect or many}
        return model._replace(data=lambda _: data).problem(world, (), model.designs[:2])


SETTINGS = [
    Setting("ten inputs", 200, 40),
    Setting("clinic", 300, 30),
    Setting("ward", 300, 20),
    Setting("shelf", 100, 30),
    Setting("timeout", 300, 40),
    Setting("insurer", 500, 40),
    Setting("phones", 300, 30),
]


def _compared(problem: rsiu.Problem, replications: float, seed: int) -> tuple[Any, float]:
    """The errors that `compare` finds, and the lead that the first design would need to be certified."""
    options, runner = Options(Question(), "joint", None, "auto"), Runner(problem, seed)
    look = options.look(options.batch(runner).run_to(round(replications)), runner)
    return look.errors, look.widths[_side(look.errors), 0]


def _side(errors: Any) -> int:
    return int(errors.pairs.first[0] == 0)


def _asked(setting: Setting, lead: float, seed: int) -> tuple[Needs, float]:
    errors, width = _compared(setting.problem(seed), setting.replications, seed)
    found = needs(errors, 0, _side(errors), lead, width)
    assert found
    return found, width


def _width(setting: Setting, data: float, runs: float, seed: int) -> float:
    return _compared(setting.problem([1, seed], data), setting.replications * runs, seed)[1]


def _certified(setting: Setting, shift: float, case: tuple[int, Needs]) -> bool:
    """Follow the advice with fresh data, where the first design is helped by `shift` to give it the true lead."""
    seed, asked = case
    problem = setting.problem([2, seed], np.clip(asked.data[1], 1, 100), asked.collect)
    errors, width = _compared(problem, setting.replications * min(asked.runs, 100), seed)
    return bool(errors.means[0] - errors.means[1] + shift > width)


def _truth(setting: Setting) -> tuple[float, dict[str, float]]:
    """The first design's lead, and each input's share of the variance from the data."""
    if setting.model == "ten inputs":
        return 100 * np.sqrt(TEN_SHARES).sum(), dict(zip(_TEN_NAMES, TEN_SHARES, strict=True))
    plenty = setting.problem(0, MODELS[setting.model].plenty[0] / setting.observations)
    means = rsiu.compare(plenty, 10_000, method="plug-in", rng=0).table["mean"]
    variance = rsiu.compare(setting.problem(0, 20), 2000, rng=0).variance.iloc[0, :-1]
    return means.iloc[1] - means.iloc[0], dict(variance / variance.sum())


def _enough(report: Report, setting: Setting, lead: float, asked: list[Needs], repeats: int) -> Any:
    """For each advised number of runs, the multiple of the data at which fresh comparisons' median width is the lead.

    It is measured at two amounts of data and two of runs. A squared width is nearly linear in the reciprocal of each.
    """
    runs = np.array([one.runs for one in asked])
    data_at = np.median([one.data[1] for one in asked]) * np.array([1 / _TARGET, _TARGET])
    runs_at = np.median(runs) * np.array([1 / _TARGET, _TARGET])
    squares = np.array(
        [[np.median(report.map(partial(_width, setting, f, r), range(repeats))) ** 2 for f in data_at] for r in runs_at]
    )
    along = (1 / runs - 1 / runs_at[0]) / np.diff(1 / runs_at)
    less, more = (squares[0] + along[:, None] * (squares[1] - squares[0])).T
    reciprocal = 1 / data_at[0] + np.diff(1 / data_at) * (lead**2 - less) / (more - less)
    return 1 / np.maximum(reciprocal, 1e-9)


def study(report: Report, setting: Setting, repeats: int) -> None:
    pilot = report.map(partial(_asked, setting, 1.0), range(repeats, repeats + repeats // 5 + 1))
    lead = _LEAD * float(np.median([width * (1 - one.by_runs) for one, width in pilot]))
    asked = [one for one, _ in report.map(partial(_asked, setting, lead), range(repeats))]
    enough = _enough(report, setting, lead, asked, repeats // 2 + 1)
    low, middle, high = np.transpose([one.data for one in asked])
    ratio, held = np.median(middle / enough), np.mean((low <= enough) & (enough <= high))
    too_seldom = held < RANGE - 2 * np.sqrt(RANGE * (1 - RANGE) / repeats)
    true_lead, shares = _truth(setting)
    certified = np.mean(report.map(partial(_certified, setting, lead - true_lead), enumerate(asked)))

    named = [[share.name for share in one.ranking] for one in asked]
    main = {name for name, share in shares.items() if share > _MAIN_SHARE}
    right = [shares[names[0]] > 0.8 * max(shares.values()) for names in named if names]
    row = {"Model": setting.model, "n": setting.observations, "Replications": setting.replications}
    row |= {
        "Asked over enough": f"{ratio:.2f}",
        "Range held": f"{held:.2f}, **missed**" if too_seldom else f"{held:.2f}",
        "High over low": f"{np.median(high / np.maximum(low, 1e-9)):.1f}",
        "Certified": f"{certified:.2f}",
    }
    if len(shares) > 1:
        row["Main inputs named"] = f"{np.mean([main <= set(names) for names in named]):.2f}"
        row["First is largest"] = f"{sum(right)} of {len(right)}"
    report.add("advice", row)
    report.require(report.quick or 1 / _TARGET < ratio < _TARGET, f"the data asked for on {row}")


def run(report: Report) -> None:
    if report.quick:
        study(report, SETTINGS[0]._replace(replications=20), 2)
        return
    for setting in SETTINGS:
        study(report, setting, 60)
