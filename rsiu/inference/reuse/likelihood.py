"""The likelihood of many samples, under each of many draws of the inputs' parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rsiu.inputs.families.family import Family
from rsiu.kernels.base import Array, Floats

Sample = Mapping[str, Any]  # by input, what the likelihood needs of some values; an input with none is left out


def sample_of(values: Mapping[str, Array], families: Mapping[str, Any]) -> Sample:
    return {
        name: families[name].summarise(x) if families[name].has_log_likelihood else x.copy()
        for name, x in values.items()
        if len(x)
    }


class Parameters(NamedTuple):
    """Joint draws of the uncertain inputs: for each input, a member of its family at each draw."""

    members: dict[str, list[Family]]
    size: int

    @classmethod
    def of(cls, draws: Sequence[Mapping[str, Any]], names: Sequence[str]) -> Parameters:
        return cls({name: [draw[name] for draw in draws] for name in names}, len(draws))

    @classmethod
    def joined(cls, parts: Sequence[Parameters]) -> Parameters:
        members = {name: [one for part in parts for one in part.members[name]] for name in parts[0].members}
        return cls(members, sum(part.size for part in parts))

    def part(self, start: int, stop: int) -> Parameters:
        return Parameters({name: some[start:stop] for name, some in self.members.items()}, min(stop, self.size) - start)

    def thetas(self, name: str) -> Floats:
        return np.array([member.theta for member in self.members[name]])

    def log_likelihoods(self, samples: Sequence[Sample]) -> Floats:
        """As (samples, draws), up to a constant for each sample."""
        logs = np.zeros((len(samples), self.size))
        for name, members in self.members.items():
            rows = [row for row, sample in enumerate(samples) if name in sample]
            if rows and not members[0].has_log_likelihood:
                parts = [samples[row][name] for row in rows]
                x, starts = np.concatenate(parts), np.cumsum([0, *map(len, parts[:-1])])
                logs[rows] += np.transpose([np.add.reduceat(member.log_density(x), starts) for member in members])
            else:
                thetas = np.ascontiguousarray(self.thetas(name).T)
                for row in rows:
                    logs[row] += members[0].log_likelihood(thetas, samples[row][name])
        return logs
