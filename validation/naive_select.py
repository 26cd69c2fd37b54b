"""The recentred method written plainly in NumPy, for exponential inputs that the simulator draws from.

It takes rsiu's uniforms, so the two must agree to rounding. It is both a reference and a baseline for speed.
"""

import itertools
import math
import zlib
from types import SimpleNamespace
from typing import Any

import numpy as np

from rsiu.kernels import random
from rsiu.simulation.parallel import seed_from


class Stream:
    def __init__(self, variates: np.ndarray) -> None:
        self.variates, self.used = variates, 0

    def draw(self) -> float:
        self.used += 1
        return self.variates[self.used - 1]


def simulate(simulator: Any, designs: list[Any], theta: dict[str, float], key: np.ndarray, most_draws: int) -> Any:
    """One replication of every design: the outputs, and each input's summed score and number of draws."""
    tapes, uniforms = {}, np.empty((1, most_draws))
    for name, mean in theta.items():
        random.fill_uniforms(key, 1 + zlib.crc32(name.encode()), uniforms)
        tapes[name] = -mean * np.log(1 - uniforms[0])
    outputs, used = [], dict.fromkeys(theta, 0)
    for design in designs:
        streams = {name: Stream(tape) for name, tape in tapes.items()}
        outputs.append(simulator(design, SimpleNamespace(**streams), None))
        used = {name: max(used[name], streams[name].used) for name in theta}
    return (
        outputs,
        [np.sum(tapes[name][: used[name]] - mean) / mean**2 for name, mean in theta.items()],
        list(used.values()),
    )


def radius(ratio: float, level: float) -> float:
    rules = [(0.3, 0.05 * level), (3, 0.95 * level)]
    return min(np.sqrt(2 * (1 + rho / ratio) * np.log(1 + np.sqrt(1 + ratio / rho) / (2 * a))) for rho, a in rules)


def link(variance: np.ndarray, i: int, j: int, earlier: list[int]) -> float:
    """The tangent of half the least angle between the errors of i - j and of i less an earlier design."""
    cosines = [
        (variance[i, j] + variance[i, other] - variance[j, other]) / (2 * np.sqrt(variance[i, j] * variance[i, other]))
        for other in earlier
        if other != i
    ]
    return np.tan(np.arccos(min(1, max(cosines))) / 2) if cosines else np.inf


def rivals(links: dict[tuple[int, int], float], alive: list[int], k: int) -> float:
    count = k - 1.0
    for _ in range(2):
        z = radius(5, 0.05 / count)
        count = max(sum(math.erf(z * links[i, j] / 2**0.5) for j in range(k) if j != i) for i in alive)
    return count


def agreed(halves: np.ndarray) -> np.ndarray:
    return np.where(halves[0] * halves[1] > 0, np.sign(halves[0]) * np.abs(halves).min(axis=0), 0)


def width(z: float, variance: float, slope: np.ndarray, halves: np.ndarray) -> float:
    hessian = agreed(halves)
    along = slope @ hessian @ slope
    traces = np.trace(halves, axis1=1, axis2=2)
    trace = np.sign(traces[0]) * np.abs(traces).min() * (traces[0] * traces[1] > 0)
    found = z * np.sqrt(variance) + max(0, along) / variance * z**2 / 2 + abs(trace - along / (slope @ slope)) / 2
    steepest = max(0, hessian.diagonal().max()) + np.linalg.norm(hessian - np.diag(hessian.diagonal()))
    return max(found, (variance / steepest + steepest * z**2) / 2) if steepest * z > np.sqrt(variance) else found


def select(
    simulator: Any, designs: list[Any], data: dict[str, Any], stream: Any, m: int, rng: int, most_draws: int
) -> Any:
    """Maximise, given 50 observations and an even m of 100 or more. Returns the last means, and who left when."""
    k, p, seed, alive, left = len(designs), len(data), seed_from(rng), list(range(len(designs))), {}
    sums, tilts, gradients, hessians = np.zeros(k), np.zeros(k), np.zeros((k, p)), np.zeros((2, k, p, p))
    squares, cubes, thetas, draws, first_sizes, means = (
        np.zeros((k, k)),
        np.zeros((k, k)),
        [],
        np.zeros(p),
        None,
        np.zeros(k),
    )
    links, last_sizes, sizes_cubed, halves_of_gradients = {}, None, np.zeros((k, k)), np.zeros((2, k, p))
    for t, batch in enumerate(stream, 1):
        data = {name: np.append(values, batch.get(name, [])) for name, values in data.items()}
        theta, sizes = np.array([x.mean() for x in data.values()]), np.array([len(x) for x in data.values()])
        first_sizes, last_sizes = (sizes, sizes) if first_sizes is None else (first_sizes, last_sizes)
        keys = random.replication_keys(seed, t, np.arange(m), np.full(m, -1))
        runs = [
            simulate(simulator, [designs[i] for i in alive], dict(zip(data, theta, strict=True)), key[None], most_draws)
            for key in keys
        ]
        y, scores, used = (np.array(column) for column in zip(*runs, strict=True))

        centred = (y - y.mean(axis=0)) * m / (m - 1)
        second = scores[:, :, None] * scores[:, None] - used[:, :, None] * np.diag(theta**-2)
        hessians[:, alive] += [np.einsum("ri,rab->iab", centred[h::2], second[h::2]) * 2 / m for h in (0, 1)]
        if t > 1:
            y = y - scores @ (2 * agreed(halves_of_gradients[:, alive]) * theta**2 / draws).T
        halves_of_gradients[:, alive] += [centred[h::2].T @ scores[h::2] / m for h in (0, 1)]
        gradients[alive] += centred.T @ scores / m
        tilts[alive] += centred.T @ scores / m @ theta
        sums[alive] += y.mean(axis=0)
        draws += used.mean(axis=0)
        thetas.append(theta)
        differences = (y - y.mean(axis=0))[:, :, None] - (y - y.mean(axis=0))[:, None]
        squares[np.ix_(alive, alive)] += np.sum(differences**2, axis=0)
        cubes[np.ix_(alive, alive)] += np.sum(differences**3, axis=0)
        sizes_cubed[np.ix_(alive, alive)] += np.sum(np.abs(differences) ** 3, axis=0)

        g, centre, se, freedom = gradients / t, np.mean(thetas, axis=0), theta / np.sqrt(sizes), t * (m - 1)
        means[alive], curvature = (sums / t + g @ (theta - centre))[alive], tilts / t - g @ centre
        variance = np.sum(((g[:, None] - g) * se) ** 2, axis=2) + squares / freedom / (t * m)
        order = sorted(alive, key=lambda i: -means[i])
        links |= {(i, j): link(variance, i, j, order[: order.index(j)]) for i, j in itertools.permutations(alive, 2)}
        level = 0.05 / rivals(links, alive, k)
        for i, j in itertools.permutations(alive, 2):
            slope, s2 = (g[i] - g[j]) * se, squares[i, j] / freedom
            z = radius((slope**2 @ (sizes / first_sizes) + s2 / m) / variance[i, j], level)
            z -= 0.5826 * np.sqrt(min(0.1, slope**2 @ (sizes / last_sizes - 1) / variance[i, j]))
            skew = max(0, cubes[i, j] / freedom / s2**1.5)
            tails = min(sizes_cubed[i, j], 1.5 * (sizes_cubed[i, j] + cubes[i, j])) / freedom / s2**1.5
            unseen = 1 + max(skew**2, tails**2 - 8 / np.pi)
            factor = 1 + (skew + 25 * unseen / np.sqrt(freedom)) * (2 * z + 1 / z) / (6 * np.sqrt(t * m))
            halves = (hessians[:, i] - hessians[:, j]) / t * np.outer(se, se)
            bound = width(z, slope @ slope + s2 * factor**2 / (t * m), slope, halves)
            bound += abs(curvature[i] - curvature[j]) / 2
            if means[i] - means[j] + bound < 0:
                left[i] = t
        alive, last_sizes = [i for i in alive if i not in left], sizes
        if len(alive) == 1:
            break
    return means, left
