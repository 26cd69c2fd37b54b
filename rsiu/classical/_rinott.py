"""The two-stage procedure of Rinott (1978)."""

from typing import Any

import numpy as np

from rsiu import checks
from rsiu.classical._shared import classical_result
from rsiu.inference.pairs import Pairs
from rsiu.inference.tallies import Tallies
from rsiu.kernels.classical import apportion
from rsiu.kernels.quantiles import rinott_constant
from rsiu.procedures.claims import IndifferenceZone
from rsiu.procedures.result import SelectionResult
from rsiu.procedures.run_budget import run_limit
from rsiu.simulation.problem import Problem, point_estimates
from rsiu.simulation.runner import Runner
from rsiu.storage.atomic import AnyPath


def rinott(
    problem: Problem,
    *,
    delta: float,
    alpha: float = 0.05,
    initial: int = 20,
    budget: int | None = None,
    rng: Any = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool = False,
    checkpoint: AnyPath | None = None,
) -> SelectionResult:
    """Estimate each design's variance, then run it as often as that requires. Designs are run independently.

    Its intervals reach `delta` either side of each estimated lead.

    Parameters
    ----------
    problem, delta, alpha, initial, budget
        As in `kn`.
    rng, workers, executor, progress, checkpoint
        As in `rsiu.select`.

    Examples
    --------
    >>> import rsiu
    >>> problem = rsiu.Problem(lambda mean, inputs, rng: rng.normal(mean, 2), [0, 3, 1], {}, goal="max")
    >>> rsiu.classical.rinott(problem, delta=1, rng=1).best
    3
    """
    delta, alpha = checks.positive("delta", delta), checks.error_rate(alpha)
    initial = checks.whole_number("initial", initial, least=2)
    runner = Runner(problem, rng, workers, executor, checkpoint)
    k, labels = len(runner.setup.designs), runner.setup.labels
    tallies = Tallies(runner, [point_estimates(runner.setup.inputs)])
    runner.common = False  # the constant h is for independent designs
    spare = run_limit(budget, k, initial) - k * initial
    h = rinott_constant(1 - alpha, initial, k) if k > 1 else 0.0
    (counts,), (means,), (variances,) = tallies.counts, tallies.means, tallies.variances

    with runner.progress.shown(progress):
        tallies.simulate(np.full(k, initial))
        history = [{"leader": labels[means.argmax()], "replications": runner.calls}]
        wanted = np.maximum(np.ceil(h**2 * variances / delta**2) - initial, 0)
        certified = bool(wanted.sum() <= spare)
        runner.progress.expect(runner.calls + int(min(wanted.sum(), spare)))
        tallies.simulate(wanted.astype(np.int64) if certified else apportion(wanted, spare))
        history.append({"leader": labels[means.argmax()], "replications": runner.calls})

    kept, bounds = np.ones(k, bool), None
    if certified:
        pairs = Pairs.around(np.arange(k) == means.argmax())
        kept, _, upper = pairs.against_the_best(means, np.full((2, k - 1), delta))
        others = np.where(pairs.anchors, np.sort(means)[-2:][0], means.max())
        bounds = np.minimum(0, means - others - delta), upper
    claim = IndifferenceZone(alpha, delta, history[-1]["leader"], certified)
    return classical_result(runner, "rinott", claim, certified, means, counts, kept, bounds, history)
