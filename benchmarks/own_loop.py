"""A user's own `jit(vmap(...))` over unrelated rigid designs, beside numba loops over the same.

python -m benchmarks.own_loop
"""

import math
from functools import partial

import jax
import numba
import numpy as np

import halbax as hx
from benchmarks import baselines
from benchmarks.harness import heading, report, timed

NAMES = ("main_field", "direct_error", "image_error")


def random_designs(count):
    """r_i, r_o, R, M and k of rings that can be built from trapezoids, and from cubes."""
    random = np.random.default_rng(0)
    M, k = random.integers(6, 33, count), random.integers(2, 4, count)
    r_i = random.uniform(0.008, 0.014, count)
    r_o = r_i * (1 + random.uniform(0.2, 1.9, count) * np.tan(np.pi / M))
    return {"r_i": r_i, "r_o": r_o, "R": r_o * random.uniform(1.2, 1.6, count), "M": M, "k": k}


@numba.njit(parallel=True, error_model="numpy")
def by_recurrence(all_r_i, all_r_o, all_R, all_M, all_k):
    """`baselines.numba_metrics` for trapezoids, tuned for a whole M and fill = 1.

    The sine is then the same for all orders but for its sign, and each power follows from the last.
    """
    metrics = np.empty((3, all_r_i.size))
    for i in numba.prange(all_r_i.size):
        r_i, r_o, R, M, k = all_r_i[i], all_r_o[i], all_R[i], all_M[i], all_k[i]
        cosine, ratio, m = math.cos(math.pi / M), r_i / r_o, k - 2
        inward = r_i * r_o / (2 * cosine * R * R)
        steps = (cosine / 2) ** M, ratio**M, inward**M
        direct, shell = cosine * (cosine / 2) ** m, ratio**m
        main = direct * (-math.log(ratio) if m == 0 else (1 - shell) / m)
        image, outer_shell = (r_o / R) ** 2 / (cosine * inward**k), 1 / shell
        direct_squares = image_squares = 0.0
        for nu in range(1, baselines.TERMS + 1):
            direct, shell = direct * steps[0], shell * steps[1]
            image, outer_shell = image * steps[2], outer_shell * steps[1]
            direct_squares += (direct * (1 - shell) / (nu * M + m)) ** 2
            image_squares += (image * (1 - outer_shell) / (nu * M - m)) ** 2
        metrics[0, i] = M / math.pi * math.sin((k - 1) * math.pi / M) * main
        metrics[1, i] = 1e4 * math.sqrt(direct_squares) / main
        metrics[2, i] = 1e4 * math.sqrt(image_squares) / main
    return metrics


def against_numba(shape, count=10**6):
    heading(f"Your own jit(vmap(...)) over 10^6 unrelated designs: {shape}")
    arrays = random_designs(count)

    def of_one(values):
        return hx.metrics(hx.Design(shape=shape, **values), NAMES)

    on_device = jax.device_put({name: x.astype(float) for name, x in arrays.items()})
    ours = timed(partial(jax.jit(jax.vmap(of_one)), on_device), repeats=7)
    report("halbax, with every design checked", count / ours.seconds / 1e6, unit="million/s")
    report("halbax, compilation", ours.compile_seconds, unit="s")

    def compare(label, loop, **target):
        rival = timed(partial(loop, *arrays.values()), repeats=7)
        np.testing.assert_allclose(list(ours.result.values()), rival.result, rtol=1e-6)
        report(f"numba on two threads, {label}", count / rival.seconds / 1e6, unit="million/s")
        report("halbax over that", rival.seconds / ours.seconds, **target)
        report("the same in CPU time", rival.cpu_seconds / ours.cpu_seconds)

    compare("the paper's formulas", baselines.numba_metrics(shape), at_least=1)
    if shape == "trapezoid":
        compare("by recurrence, for a whole M and fill = 1 only", by_recurrence)


if __name__ == "__main__":
    for shape in ("trapezoid", "cube"):
        against_numba(shape)
