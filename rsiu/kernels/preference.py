"""The sampling rule for the most probable best (Kim, Kim and Song). Arrays are (scenarios, designs)."""

import math

import numpy as np

from rsiu.kernels.base import Floats, Ints, kernel

# An estimated variance is pulled towards its design's average by this many degrees of freedom.
_POOLED_FREEDOM = 4.0


@kernel
def steadied(variances: Floats, counts: Ints) -> Floats:
    """Variances from a handful of runs, steadied by those of the same design in the other scenarios."""
    out = np.empty(variances.shape)
    for i in range(variances.shape[1]):
        average = 0.0
        for b in range(len(variances)):
            average += variances[b, i] / len(variances)
        for b in range(len(variances)):
            out[b, i] = (variances[b, i] * (counts[b, i] - 1) + _POOLED_FREEDOM * average) / (
                counts[b, i] - 1 + _POOLED_FREEDOM
            )
    return out


@kernel
def _winners(means: Floats, weights: Floats) -> tuple[Ints, Floats]:
    winners, preference = np.zeros(len(means), np.int64), np.zeros(means.shape[1])
    for b in range(len(means)):
        for i in range(means.shape[1]):
            if means[b, i] > means[b, winners[b]]:
                winners[b] = i
        preference[winners[b]] += weights[b]
    return winners, preference


@kernel
def _lead(preference: Floats, best: int) -> float:
    lead = 1.0
    for i in range(len(preference)):
        if i != best:
            lead = min(lead, preference[best] - preference[i])
    return lead


@kernel
def next_cell(
    means: Floats, variances: Floats, counts: Ints, weights: Floats, normals: Floats
) -> tuple[int, int, int, float]:
    """The scenario and the design to simulate next, and the most probable best so far with its lead.

    Where that design loses, its mean is first moved by `normals` standard errors, so that it is explored there too.
    """
    winners, preference = _winners(means, weights)
    best = int(np.argmax(preference))
    lead = _lead(preference, best)
    means = means.copy()
    for b in range(len(means)):
        if winners[b] != best:
            means[b, best] += normals[b] * math.sqrt(variances[b, best] / counts[b, best])
    winners, preference = _winners(means, weights)
    closest = _lead(preference, best)

    least, scenario, design = np.inf, -1, -1
    for b in range(len(means)):
        winner = winners[b]
        winner_noise = variances[b, winner] / counts[b, winner]
        for i in range(means.shape[1]):
            if i != best and i != winner and weights[b] > 0:
                shortfall = preference[best] - preference[i]
                needed = min(closest, shortfall / 2) if winner == best else shortfall
                rate = (means[b, i] - means[b, winner]) ** 2 / (2 * (variances[b, i] / counts[b, i] + winner_noise))
                if max(1.0, needed / weights[b]) * rate < least:
                    least, scenario, design = max(1.0, needed / weights[b]) * rate, b, i
    if scenario < 0:
        cell = int(np.argmin(counts))  # no comparison is in doubt
        return cell // means.shape[1], cell % means.shape[1], best, lead

    winner, rivals = winners[scenario], 0.0
    for i in range(means.shape[1]):
        if i != best and i != winner and variances[scenario, i] > 0:
            rivals += counts[scenario, i] ** 2 / variances[scenario, i]
    if counts[scenario, winner] ** 2 / variances[scenario, winner] < rivals or variances[scenario, design] == 0:
        design = winner
    return scenario, design, best, lead
