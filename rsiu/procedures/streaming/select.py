"""Selecting the best design while data keep arriving."""

from collections.abc import Iterable, Mapping
from typing import Any

from rsiu.procedures.streaming.result import StreamingResult
from rsiu.procedures.streaming.selection import StreamingSelection
from rsiu.simulation.problem import Problem, batches_of
from rsiu.storage.atomic import AnyPath


def select(
    problem: Problem,
    stream: Iterable[Mapping[str, Any]],
    replications: int,
    *,
    alpha: float = 0.05,
    delta: float = 0,
    top: int = 1,
    method: str = "recentred",
    drop_rate: float | str = "optimal",
    max_stages: int = 1000,
    bounds: Mapping[str, Any] | None = None,
    rng: Any = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool = False,
    checkpoint: AnyPath | None = None,
) -> StreamingResult:
    """Eliminate designs as data arrive, until one is certified as the best in the real system.

    Parameters
    ----------
    problem : Problem
        The simulator, the designs and the inputs.
    stream : iterable of mappings
        Each batch maps input names to new observations. It may leave inputs out, or be empty. No batch is taken
        after the last stage.
    replications : int
        Replications of each surviving design at each stage.
    alpha : float
        The chance allowed of a wrong answer.
    delta : float
        A difference that doesn't matter. Above 0, it also stops once the leader is within `delta` of the best.
    top : int
        How many of the best designs to find.
    method : {"recentred", "seiu-mcb", "seiu"}
        "recentred" moves every output to today's estimate, and needs the fewest stages. "seiu-mcb" averages the
        latest stages. "seiu" does too, with bands that are exact but wide, and needs `bounds`.
    drop_rate : float or "optimal"
        The share of the stages that the moving average leaves out.
    max_stages : int
        Where to give up, as it must on a tie.
    bounds : mapping, optional
        For "seiu": ``output_scale`` and ``lipschitz`` (one number, or one for each design) and ``input_scale``
        (one number, or one for each input's name). The scales are sub-Gaussian: the standard deviation of a
        normal quantity, or half the range of a bounded one. ``lipschitz`` bounds the change in a design's mean
        for each unit of change in any one parameter.
    rng : int, SeedSequence or Generator, optional
        The seed. The same integer gives the same result.
    workers : int
        Threads for a compiled simulator, processes for a plain one; -1 for every core.
    executor : concurrent.futures.Executor, optional
        Where to run replications instead.
    progress : bool
        Whether to show a progress bar.
    checkpoint : path, optional
        A file in which the work is kept as it is done. The same call, on the same stream from its start, resumes.

    Returns
    -------
    StreamingResult
        If the stream or the stages run out first, `certified` is False and `subset` holds the survivors.

    Notes
    -----
    Any exception on the way, Ctrl-C included, has the `result` so far, and `resume()` to go on.

    Examples
    --------
    >>> import rsiu
    >>> problem = rsiu.examples.newsvendor(rng=1)
    >>> result = rsiu.select(problem, problem.stream(200, rng=2), 200, rng=1)
    >>> result.best, result.certified
    (9, True)
    """
    batches = batches_of(stream)
    selection = StreamingSelection(
        problem,
        replications,
        alpha=alpha,
        delta=delta,
        top=top,
        method=method,
        drop_rate=drop_rate,
        max_stages=max_stages,
        bounds=bounds,
        rng=rng,
        workers=workers,
        executor=executor,
        progress=progress,
        checkpoint=checkpoint,
    )
    return selection._consume(batches)
