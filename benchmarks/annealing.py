"""The baseline for `sort`: simulated annealing in numba, on a sum of squares with its Gram matrix.

A trial costs a few multiply-adds whatever the size, and only an accepted one updates the gradient.
"""

import math
import time

import numba
import numpy as np

import halbax as hx

_ORDERS = 32


def responses(design):
    """Each slot's errors in units, for a remanence along its easy axis and across it: (2M, K)."""
    blocks = hx.Blocks.from_design(design)
    remanence, each = np.asarray(blocks.remanence) @ [1, 1j], np.eye(design.M)
    rings = (z * one for z in (remanence, 1j * remanence) for one in each)
    alone = (blocks.replace(remanence=np.column_stack([z.real, z.imag])) for z in rings)
    c = np.array([hx.multipoles(one, _ORDERS).total for one in alone])
    main = design.k - 2
    return 1e4 * np.delete(c, main, axis=1).view(float) / abs(c[: design.M, main].sum())


def tuned(table, factors, seconds):
    """The best ring (complex factors) in so many seconds. Tuning the temperature is free."""
    gram, start = table @ table.T, np.concatenate([factors.real, factors.imag])
    _anneal(gram, start, 10, 1, 1.0, 0)
    began = time.process_time()
    _anneal(gram, start, 10**6, 1, 1e-9, 0)
    steps = int(1e6 * seconds / (time.process_time() - began))
    scale = np.trace(gram) * np.var(factors) / 2
    trials = {
        t: _anneal(gram, start, steps // 40, 1, t, 1)[0] for t in scale * 0.3 ** np.arange(3, 13)
    }
    # A longer run does best a little colder, and is tried both in one piece and in several.
    best = min(trials, key=trials.get)
    runs = (_anneal(gram, start, steps // n, n, best / 2, 2) for n in (1, 8))
    along, across = np.split(min(runs, key=lambda run: run[0])[1], 2)
    return along + 1j * across


@numba.njit(fastmath=True)
def _anneal(H, start, steps, restarts, temperature, seed):
    """Each trial exchanges two blocks, either way up. It cools from 4 to 1/2 of `temperature`."""
    N, least, best = len(start) // 2, np.inf, start.copy()
    bits, cooling = np.uint64(88172645463325252 + 7919 * seed), 0.125 ** (1 / steps)
    x = start.copy()
    for _ in range(restarts):
        g, T = H @ x, 4 * temperature
        energy = x @ g
        for _ in range(steps):
            bits ^= bits << np.uint64(13)
            bits ^= bits >> np.uint64(7)
            bits ^= bits << np.uint64(17)
            word, T = np.int64(bits >> np.uint64(1)), T * cooling
            a, b = (word & 65535) * N >> 16, (word >> 16 & 65535) * N >> 16
            p, q = N + a, N + b
            u = x[b] - x[a]
            v = (1 - 2 * (word >> 32 & 1)) * x[q] - x[p]
            w = (1 - 2 * (word >> 33 & 1)) * x[p] - x[q] if a != b else 0.0
            change = (
                u * (2 * (g[a] - g[b]) + u * (H[a, a] + H[b, b] - 2 * H[a, b]))
                + v * (2 * g[p] + v * H[p, p] + 2 * u * (H[a, p] - H[b, p]))
                + w * (2 * g[q] + w * H[q, q] + 2 * u * (H[a, q] - H[b, q]) + 2 * v * H[p, q])
            )
            if change < 0 or (change < 12 * T and (word >> 39) < 2**24 * math.exp(-change / T)):
                x[a], x[p] = x[a] + u, x[p] + v
                x[b], x[q], energy = x[b] - u, x[q] + w, energy + change
                for i in range(2 * N):
                    g[i] += u * (H[a, i] - H[b, i]) + v * H[p, i] + w * H[q, i]
                if energy < least:
                    least, best = energy, x.copy()
    return least, best
