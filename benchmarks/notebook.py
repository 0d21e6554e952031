"""A notebook's first questions about a graded ring in a steel wall, and the same after each change.

`benchmarks.startup` runs it in a process of its own. It prints the seconds of the changed values,
and how many programs they compiled.
"""

import time
import warnings

import jax
import numpy as np

import halbax as hx

RING = {"r_i": 0.01, "r_o": 0.02, "M": 16, "k": 2, "grade": "N42"}
WALL = {"R": 0.023, "thickness": 0.004, "shield_material": "steel"}


def ask(design, count):
    points = np.linspace(0, 0.003, count)[:, None] * np.ones(2 if design.length is None else 3)
    gradient = jax.grad(lambda R: hx.metrics(design.replace(R=R), "strength")["strength"])
    answers = hx.metrics(design), hx.multipoles(design), hx.field(design, points)
    return jax.block_until_ready((answers, gradient(design.R)))


def changes(design):
    """Each design with its count of points: another R; M and k; grade and length; and count."""
    yield (design := design.replace(R=0.03)), 5
    yield (design := design.replace(M=12, k=3)), 5
    yield (design := design.replace(grade="Sm2Co17", length=design.length and 0.08)), 5
    yield design, 400


def main():
    warnings.simplefilter("ignore", hx.HalbaxWarning)
    events, seconds, compiled = [], 0.0, 0
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    for length in (None, 0.05):
        ask(design := hx.Design(**RING, **WALL, length=length), 5)
        events.clear()
        start = time.perf_counter()
        for changed in changes(design):
            ask(*changed)
        seconds += time.perf_counter() - start
        compiled += sum("backend_compile" in name for name in events)
    print(seconds, compiled)


if __name__ == "__main__":
    main()
