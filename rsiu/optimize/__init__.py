"""Solvers for a continuous decision, by projected stochastic gradients. They find a local optimum.

`knowledge_gradient` searches with a Gaussian process instead. Every other solver takes these keyword options.

start : array
    The first decision. It must be feasible.
gradient : {"differences", "forward", "spsa"} or callable
    Central differences; forward differences; one random direction a replication; or a function
    ``gradient(x, inputs, rng)`` that returns the gradient of one replication's output.
step : float or callable, optional
    The gain at step j: ``step / j`` for a number, or ``step(j)``. By default it scales itself to the problem.
perturbation : float or callable, optional
    How far a difference reaches, or a function of j for that. By default it follows the steps.
project : callable, optional
    Maps a point to the nearest one of a convex feasible set inside the box. The simulator is never called outside.
average : bool
    Whether `x` is an average of the later iterates, which is the default, or the last one.
rng, workers, executor, progress, checkpoint
    As in `rsiu.select`.
"""

from rsiu.optimize._bayesian import BayesianSGD, bayesian_sgd
from rsiu.optimize._knowledge.procedure import knowledge_gradient
from rsiu.optimize._knowledge.result import KnowledgeResult
from rsiu.optimize._minibatch import minibatch_spsa
from rsiu.optimize._result import SolverResult
from rsiu.optimize._streaming import StreamingSA, streaming_sa

__all__ = [
    "BayesianSGD",
    "KnowledgeResult",
    "SolverResult",
    "StreamingSA",
    "bayesian_sgd",
    "knowledge_gradient",
    "minibatch_spsa",
    "streaming_sa",
]
