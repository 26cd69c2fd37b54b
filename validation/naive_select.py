"""The recentred method written plainly in NumPy, for exponential inputs that the simulator draws from.

It takes rsiu's uniforms, so the two must agree to rounding. It is both a reference and a baseline for speed.
"""

import itertools
import math
import zlib
from types import SimpleNamespace
from typing import Any

import numpy as np

from rsiu.inference.derivatives.reruns import random_signs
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


def width(
    z: float, slope: np.ndarray, blur: np.ndarray, sizes: np.ndarray, curvature: float, runs: np.ndarray
) -> float:
    """`slope` is the whitened gradient and `blur` its noise. `runs` has the differences, centred within each stage."""
    count, freedom = runs.size, runs.size - len(runs)
    data_skewness = 2 / np.sqrt(sizes)
    s2 = np.sum(runs**2) / freedom
    noise, signal = s2 / count, np.maximum(slope**2 - blur**2, 0)
    variance = slope @ slope + noise
    scatter = 2 * noise**2 / freedom + np.sum(
        2 * signal * blur**2 + blur**4 / 3 + 2 * signal**2 / (sizes - 1) + slope**4 * data_skewness**2
    )
    degrees = 2 * variance**2 / scatter
    student = np.sqrt(degrees * (np.exp((z * (8 * degrees + 3) / (8 * degrees + 1)) ** 2 / degrees) - 1))
    skew, size = np.sum(runs**3) / freedom / s2**1.5, np.sum(np.abs(runs) ** 3) / freedom / s2**1.5
    heavy = max(max(skew, 0) ** 2, min(size, 1.5 * (size + skew)) ** 2 - 8 / np.pi)
    third = slope**3 @ data_skewness + (skew + 20 * heavy / np.sqrt(freedom)) * noise**1.5 / np.sqrt(count)
    flat = (curvature / 10) ** 4
    along = curvature * (1 - noise / (variance + 2 * curvature**2))
    along *= np.sqrt((np.sum(slope**4) + flat) / ((slope @ slope) ** 2 + flat))
    stretch = third / variance * (2 * z**2 + 1) / 6 + along * z**2
    return (
        student * np.sqrt(variance)
        + max(stretch, 0)
        + max(-curvature, 0)
        + z * min(2 * max(-along, 0), np.sqrt(slope @ slope))
    )


def select(
    simulator: Any, designs: list[Any], data: dict[str, Any], stream: Any, m: int, rng: int, most_draws: int
) -> Any:
    """Maximise, if the data and an m of 100 or more need no reruns. Returns the means, and who left when."""
    k, p, seed, alive, left = len(designs), len(data), seed_from(rng), list(range(len(designs))), {}
    sums, tilts, means, curvatures = np.zeros(k), np.zeros(k), np.zeros(k), np.zeros((2, k))
    gradients, draws, thetas, residuals = np.zeros((2, k, p)), np.zeros(p), [], []
    links, first_sizes, last_sizes = {}, None, None
    for t, batch in enumerate(stream, 1):
        data = {name: np.append(values, batch.get(name, [])) for name, values in data.items()}
        theta, sizes = np.array([x.mean() for x in data.values()]), np.array([len(x) for x in data.values()])
        first_sizes, last_sizes = (sizes, sizes) if first_sizes is None else (first_sizes, last_sizes)
        keys, se = random.replication_keys(seed, t, np.arange(m), np.full(m, -1)), theta / np.sqrt(sizes)
        runs = [
            simulate(simulator, [designs[i] for i in alive], dict(zip(data, theta, strict=True)), key[None], most_draws)
            for key in keys
        ]
        y, scores, used = (np.array(column) for column in zip(*runs, strict=True))

        # Each covariance comes with one draw of its noise. The last is the curvature, but for the data's skewness.
        second = np.sum((scores * se) ** 2 - used / sizes, axis=1) / 2
        terms = (y - y.mean(axis=0))[:, :, None] * np.column_stack([scores, second])[:, None]
        both = np.array([terms.sum(axis=0), np.tensordot(random_signs(1, m)[0], terms - terms.mean(axis=0), 1)])
        slopes, skewness = both[..., :p] / (m - 1), 2 / np.sqrt(sizes)
        curvatures[:, alive] += (both[..., p] / (m - 1) - slopes @ (se * skewness) / 2) * np.sqrt(sizes.min())
        if t > 1:
            total, blur = gradients[:, alive]
            y = y - scores @ (np.sign(total) * np.maximum(np.abs(total) - np.abs(blur), 0) * theta**2 / draws).T
        gradients[:, alive] += slopes
        tilts[alive] += slopes[0] @ theta
        sums[alive] += y.mean(axis=0)
        draws += used.mean(axis=0)
        thetas.append(theta)
        residuals.append(np.zeros((k, m)))
        residuals[-1][alive] = (y - y.mean(axis=0)).T

        (g, blurs), centre, centred = gradients / t, np.mean(thetas, axis=0), np.array(residuals)
        means[alive], wandering = (sums / t + g @ (theta - centre))[alive], tilts / t - g @ centre
        spread = np.sum((centred[:, :, None] - centred[:, None]) ** 2, axis=(0, 3)) / (t * (m - 1))
        variance = np.sum(((g[:, None] - g) * se) ** 2, axis=2) + spread / (t * m)
        order = sorted(alive, key=lambda i: -means[i])
        links |= {(i, j): link(variance, i, j, order[: order.index(j)]) for i, j in itertools.permutations(alive, 2)}
        level = 0.05 / rivals(links, alive, k)
        for i, j in itertools.permutations(alive, 2):
            slope = (g[i] - g[j]) * se
            z = radius((slope**2 @ (sizes / first_sizes) + spread[i, j] / m) / variance[i, j], level)
            z -= 0.5826 * np.sqrt(min(0.1, slope**2 @ (sizes / last_sizes - 1) / variance[i, j]))
            curvature, doubt = (curvatures[:, i] - curvatures[:, j]) / t / np.sqrt(sizes.min())
            curvature *= max(0, 1 - (doubt / curvature) ** 2)
            bound = width(z, slope, (blurs[i] - blurs[j]) * se, sizes, curvature, centred[:, i] - centred[:, j])
            if means[i] - means[j] + bound + abs(wandering[i] - wandering[j]) < 0:
                left[i] = t
        alive, last_sizes = [i for i in alive if i not in left], sizes
        if len(alive) == 1:
            break
    return means, left
