"""The process averaged over the inputs' posterior, and what a run or some data would add to its maximum.

The kernel is a product and the inputs are independent, so the average is one factor for each input.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from rsiu.inference.gaussian_process import Process
from rsiu.kernels.base import Floats
from rsiu.kernels.envelope import expected_gains
from rsiu.optimize._knowledge.beliefs import Cloud
from rsiu.optimize._knowledge.outliers import Tree

_ROWS_AT_ONCE = 1024
_HOPELESS = 1e6  # standard deviations behind the leader. A greater penalty is no more use, and may overflow.


class Surface:
    """A point of the process is a design, and then the coordinates of each cloud in turn.

    With a `tree`, the process has only the ordinary runs, and the tree has what the outliers add.
    """

    def __init__(self, process: Process, clouds: Sequence[Cloud], tree: Tree | None = None) -> None:
        self.process, self.clouds, self.tree = process, clouds, tree
        sizes = [cloud.points.shape[1] for cloud in clouds]
        own = process.points.shape[1] - sum(sizes)
        self._parts = [slice(*ends) for ends in itertools.pairwise(itertools.accumulate([own, *sizes]))]
        self.designs, self.lengths = process.points[:, :own], process.hyper.lengths[:own]
        self._factors = self._averages(process.points)
        self._coefficients = process.coefficients * self._factors.prod(axis=0)

    def _between(self, designs: Floats, others: Floats) -> Floats:
        return self.process.hyper.correlation(designs, others, slice(len(self.lengths)))

    def _to_cloud(self, source: int, points: Floats) -> Floats:
        part = self._parts[source]
        return self.process.hyper.correlation(self.clouds[source].points, points[:, part], part)

    def _averages(self, points: Floats) -> Floats:
        """For each input and each point, the posterior mean of the kernel's factor."""
        rows = [cloud.weights @ self._to_cloud(source, points) for source, cloud in enumerate(self.clouds)]
        return np.reshape(rows, (len(rows), len(points)))

    def means(self, designs: Floats) -> Floats:
        """G(x): the posterior mean of the output, over both the process and the inputs."""
        parts = [designs[start : start + _ROWS_AT_ONCE] for start in range(0, len(designs), _ROWS_AT_ONCE)]
        rises = [self._between(part, self.designs) @ self._coefficients for part in parts]
        ordinary = self.process.hyper.mean + np.concatenate(rises)
        if self.tree is None:
            return ordinary
        shares, added = self.tree.at(designs)
        return (1 - shares) * ordinary + added

    def ordinary_chances(self, designs: Floats) -> Floats:
        """That a run at each design is no outlier."""
        return np.ones(len(designs)) if self.tree is None else 1 - self.tree.at(designs)[0]

    def shortfall(self, design: Floats) -> tuple[float, Floats]:
        """-G(x) without any outliers, in the prior's standard units, and its gradient."""
        hyper, offsets = self.process.hyper, ((design - self.designs) / self.lengths).T
        terms = hyper.kernel.correlation(offsets) * self._coefficients / hyper.sd
        return -terms.sum(), hyper.kernel.decay(offsets) @ terms / self.lengths

    def slopes(self, designs: Floats, runs: Floats) -> Floats:
        """b(x): how far G moves at each design for a standard deviation of surprise in each run, as (runs, designs)."""
        process = self.process
        prior = self._between(runs[:, : len(self.lengths)], designs)
        prior *= self._averages(runs).prod(axis=0)[:, None]
        to_past = self._between(designs, self.designs) * self._factors.prod(axis=0)
        whitened = process.whitened(runs)
        covariance = prior - whitened @ (process.whitener @ to_past.T)
        return process.hyper.sd * covariance / np.sqrt(process.run_variances(whitened))[:, None]

    def value_of_runs(self, designs: Floats, runs: Floats) -> tuple[Floats, Floats]:
        """The knowledge gradient of each run (Pearce and Branke), and how much of G's variance it would remove."""
        sd, means = self.process.hyper.sd, self.means(designs)
        slopes = self.slopes(designs, runs) / sd * self.ordinary_chances(designs)
        gains = sd * expected_gains(np.maximum(means - means.max(), -_HOPELESS * sd) / sd, slopes)
        useful = self.ordinary_chances(runs[:, : len(self.lengths)])
        return useful * gains, useful * np.sum(slopes**2, axis=1)

    def value_of_data(self, designs: Floats, source: int, futures: Floats) -> Floats:
        """For each size of batch, the mean gain from choosing again under its weights (Ungredda, Pearce and Branke).

        The gain is over the first design, which is the leader. Its own change has mean 0, so only noise is lost.
        """
        others = self.process.coefficients * np.delete(self._factors, source, axis=0).prod(axis=0)
        to_past = self._between(designs, self.designs) * others
        by_member = self._to_cloud(source, self.process.points) @ (to_past - to_past[0]).T
        if self.tree is not None:  # the data are taken to leave the chances of outliers as they are
            means = self.means(designs)
            by_member = (by_member - self.clouds[source].weights @ by_member) * self.ordinary_chances(designs)
            by_member += means - means[0]
        return (futures @ by_member).max(axis=-1).mean(axis=-1)
