"""Optimising the MRI4ALL magnet, against SciPy's differential evolution.

Run it with `python -m benchmarks.stacks`, which gives the evolution 20 s. `--full` gives it ten
minutes, times the whole command with recoil, and optimises a stack with 200 variables.
"""

import itertools
import json
import sys
import time
import warnings
from unittest import mock

import jax
import numpy as np
from scipy.optimize import LinearConstraint, differential_evolution

import halbax as hx
from benchmarks.harness import SCANS, heading, report, run_python
from halbax._engines.optimize import batch
from halbax._magnet.values import with_values
from halbax._metrics.evaluate import evaluate
from halbax._numerics.compiler import COMPILER_OPTIONS


def descent(study):
    """The result, and the seconds after compiling at which it had each feasible ppm."""
    (requirement,) = study.plan.goal.requirements
    measure, trace = batch.Batch.measure, []

    def recorded(*arguments):
        reading = jax.device_get(measure(*arguments))
        spread, strength = reading.values[0]
        is_feasible = reading.point.is_usable[0] and strength >= requirement.limit
        trace.append((time.perf_counter(), 1e6 * spread if is_feasible else np.inf))
        return reading

    with mock.patch.object(batch.Batch, "measure", recorded):
        result = hx.optimize(study, progress=False)
    # The model compiles in the first evaluation and the step before the second, so those two
    # are counted as average ones.
    seconds, ppm = np.transpose(trace)
    each = np.diff(seconds[1:]).mean()
    return result, np.append(each, seconds[1:] - seconds[1] + 2 * each), ppm


def evolution(study, budget):
    """The same trace for differential evolution, which sees the same compiled model.

    It starts from the layout, and needs no evaluation to reject rings that collide. Its settings
    do better here than SciPy's defaults.
    """
    (variant,), (requirement,) = study.plan.variants, study.plan.goal.requirements
    ends = np.array([(axis.low, axis.high) for axis in variant.axes.values()])

    def figures(z):
        stack = with_values(variant.base, **dict(zip(variant.axes, z, strict=True)))
        return evaluate(stack, ("inhomogeneity", "strength"), variant.discretisation)

    figures, trace = jax.jit(figures, compiler_options=COMPILER_OPTIONS), []
    jax.block_until_ready(figures(ends.mean(axis=1)))
    start = time.perf_counter()

    def cost(z):
        values = jax.device_get(figures(z))
        ppm, loss = (
            1e6 * values["inhomogeneity"],
            max(0, 1 - values["strength"] / requirement.limit),
        )
        trace.append((time.perf_counter() - start, np.inf if loss else ppm))
        return ppm + 3e4 * loss

    differential_evolution(
        cost,
        ends,
        constraints=no_collisions(variant),
        x0=ends.mean(axis=1),
        callback=lambda intermediate_result: time.perf_counter() - start > budget,
        **EVOLUTION,
    )
    return np.transpose(trace)


EVOLUTION = {
    "strategy": "currenttobest1bin",
    "popsize": 3,
    "recombination": 0.9,
    "maxiter": 10**6,
    "tol": 0,
    "polish": False,
    "rng": 0,
}


def no_collisions(variant):
    """Each ring stays a length beyond the last one of its radius."""
    rings = [name.removesuffix(".z") for name in variant.axes]
    radii, unit = [getattr(variant.base, f"{ring}.r_c") for ring in rings], np.eye(len(rings))
    rows = [
        unit[outer] - unit[inner]
        for radius in set(radii)
        for inner, outer in itertools.pairwise(np.flatnonzero(np.equal(radii, radius)))
    ]
    return LinearConstraint(rows, lb=variant.base.length)


def rigid(budget):
    heading(f"The rigid MRI4ALL magnet, against {budget} s of differential evolution")
    study = hx.load(SCANS / "mri4all-rigid.toml")
    result, seconds, ppm = descent(study)
    report("inhomogeneity", 1e6 * result.best["inhomogeneity"], at_most=240, unit="ppm")
    report(f"time after compiling, for {len(ppm)} evaluations", seconds[-1], unit="s")
    their_seconds, their_ppm = evolution(study, budget)
    report(f"the evolution's best, in {len(their_ppm)} evaluations", their_ppm.min(), unit="ppm")
    goal = max(their_ppm.min(), ppm.min())
    ratio = their_seconds[np.argmax(their_ppm <= goal)] / seconds[np.argmax(ppm <= goal)]
    report(
        f"speed over the evolution, to {goal:.0f} ppm",
        ratio,
        at_least=20 if budget >= 600 else None,
    )


def recoil():
    heading("halbax optimize mri4all-recoil.toml, cold")
    run = run_python("-m", "halbax", "optimize", SCANS / "mri4all-recoil.toml", "--json")
    report("whole command", run.seconds, at_most=120, unit="s")
    report("memory", run.peak_gigabytes, unit="GB")
    free = json.loads(run.stdout)["best"]["inhomogeneity"]
    report("inhomogeneity", 1e6 * free, at_most=1790 / 3, unit="ppm")

    study = hx.load(SCANS / "mri4all-rigid.toml").replace(
        mu_magnet=1.05, mu_transverse=1.17, require="strength >= 43.095 mT"
    )
    along_z = hx.optimize(study, progress=False).best["inhomogeneity"]
    report("the same with z alone free", 1e6 * along_z, unit="ppm")


def many_variables(pairs=100):
    heading(f"{pairs} mirrored rings of 8 cubes, each with a free radius and place")
    rings = [
        {
            "r_c": hx.Range(0.055 + 0.02 * (ring % 4), 0.075 + 0.02 * (ring % 4)),
            "z": hx.Range(0.002 + 0.006 * (ring // 4), 0.008 + 0.006 * (ring // 4)),
            "phi0": 0.2 * ring,
        }
        for ring in range(pairs)
    ]
    shared = {"shape": "rotated_cube", "side": 0.005, "length": 0.005, "M": 8, "k": 2}
    study = hx.Study(
        rings=[ring | {"mirror": True} for ring in rings],
        **shared,
        r_ref=0.02,
        minimize="inhomogeneity",
        require="strength >= 10 mT",
    )
    result, seconds, ppm = descent(study)
    report("inhomogeneity of the first feasible design", ppm[np.isfinite(ppm)][0], unit="ppm")
    report(f"at the end (converged: {result.converged})", ppm.min(), unit="ppm")
    report(f"time after compiling, for {len(ppm)} evaluations", seconds[-1], unit="s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", hx.HalbaxWarning)
    rigid(budget=600 if "--full" in sys.argv else 20)
    if "--full" in sys.argv:
        recoil()
        many_variables()
