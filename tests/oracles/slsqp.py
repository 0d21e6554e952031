"""Seeded random design problems, and their optimum by SciPy's SLSQP for every M.

SLSQP gets what a careful user would give it: exact gradients from one compiled call, variables
scaled to the unit box, and logarithms of the objective and the constraints.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

import halbax as hx
from halbax._magnet.validity import FAULTS, faults_of, is_valid
from halbax._magnet.values import with_values
from halbax._metrics.evaluate import evaluate

FREE_LENGTHS = (("R",), ("r_o", "R"), ("r_i", "r_o", "R"), ("r_i", "r_o", "R", "thickness"))
_BOUNDS = {"r_i": (0.75, 1.4), "r_o": (0.7, 1.8), "R": (0.6, 2.0), "thickness": (0.2, 4.0)}


class Optimum(NamedTuple):
    objective: float
    parameters: dict


def random_study(seed, shape, free, goal):
    """A feasible study: its limits lie near the metrics of a random design. `goal` is 0 to 3."""
    random = np.random.default_rng(seed)
    k = int(random.integers(2, 5))
    M = int(random.integers(2 * k + 1, 17))
    r_i = 10 ** random.uniform(-2.5, -0.8)
    depth = np.tan(np.pi / M) * (1.1 if shape == "rotated_cube" else 2) if "cube" in shape else 1.3
    r_o = r_i * (1 + depth * random.uniform(0.4, 0.9))
    values = {"r_i": r_i, "r_o": r_o, "R": r_o * random.uniform(1.25, 1.6), "M": M, "k": k}
    values |= {"Br": random.uniform(1, 1.4), "r_ref": r_i * random.uniform(0.3, 0.55)}
    if shape in ("trapezoid", "arc"):
        values["fill"] = random.choice([1.0, random.uniform(0.7, 1)])
    if "thickness" in free:
        values |= {"thickness": r_o * 0.1, "mu_shield": 10 ** random.uniform(1.5, 3)}
    design = hx.Design(shape=shape, **values)
    ranges = {name: hx.Range(*(values[name] * x for x in _BOUNDS[name])) for name in free}
    ranges["M"] = hx.Range(int(random.integers(3, M)), int(random.integers(24, 33)))
    at = {name: float(value) for name, value in hx.metrics(design).items()}
    return hx.Study(design, **ranges, **_goal(goal, at, random, has_blocks=shape != "continuous"))


def _goal(goal, at, random, has_blocks):
    def limit(name, sign):
        factor = random.uniform(1, 1.2) ** (1 if sign == "<=" else -1)
        unit = {"outer_radius": "m", "clearance": "m", "main_field": "T"}.get(name, "units")
        return f"{name} {sign} {at[name] * factor} {unit}"

    def costs(*names):
        scales = {name: at[name] * 10 ** random.uniform(-0.7, 0.7) for name in names if at[name]}
        return scales | ({"M": random.uniform(3, 30)} if has_blocks else {})

    field, size = limit("main_field", ">="), limit("outer_radius", "<=")
    if not has_blocks:  # a continuous ring has no errors to weigh
        return {"minimize": costs("magnet_area", "outer_radius"), "require": [field, size]}
    return [
        {"minimize": "image_error", "require": [field, size]},
        {"minimize": costs("outer_radius"), "require": [field, limit("image_error", "<=")]},
        {"minimize": costs("magnet_area"), "require": [field, limit("total_error", "<="), size]},
        {
            "minimize": costs("total_error", "outer_radius"),
            "require": [field, limit("clearance", ">=")],
        },
    ][goal]


def slsqp(study, starts):
    """The best of `starts` runs for every M. The goal's metrics must be positive."""
    (variant,) = study.plan.variants
    free = tuple(name for name in variant.axes if name != "M")
    ends = np.array([[variant.axes[name].low, variant.axes[name].high] for name in free])
    best = Optimum(np.inf, {})
    inside = np.random.default_rng(0).random((starts - 1, len(free)))
    for blocks in _block_counts(variant):
        fixed = jax.device_put((with_values(variant.base, **blocks), study.plan.goal, ends))
        function = functools.partial(_logarithms, free, _truncation(variant), *fixed)
        for start in [np.full(len(free), 0.5), *inside]:
            x, levels = _minimise(function, start)
            if levels[1:].max() <= 1e-8 and np.exp(levels[0]) < best.objective:
                lengths = ends[:, 0] * (ends[:, 1] / ends[:, 0]) ** x
                best = Optimum(np.exp(levels[0]), dict(zip(free, lengths, strict=True)) | blocks)
    return best


def dense_scan(study, designs):
    """The least objective on a grid of about so many designs for every M."""
    (variant,) = study.plan.variants
    free = {name: axis for name, axis in variant.axes.items() if name != "M"}
    count = round(designs ** (1 / len(free)))
    axes = np.ix_(*(np.linspace(axis.low, axis.high, count) for axis in free.values()))
    grid = with_values(variant.base, **dict(zip(free, axes, strict=True)))
    return min(
        float(_least(_truncation(variant), with_values(grid, **blocks), study.plan.goal))
        for blocks in _block_counts(variant)
    )


def _truncation(variant):
    """Enough terms for any random study, so that those of one kind share a compilation."""
    needed = variant.discretisation
    terms = max(needed.direct_terms, 12)
    return dataclasses.replace(
        needed,
        direct_terms=terms,
        image_terms=terms,
        orders=max(needed.orders, 32),
        families_meet=True,
        counts=needed.counts and (32,),
        stacks_terms=True,
    )


def _block_counts(variant):
    axis = variant.axes.get("M")
    return [{"M": M} for M in axis.at(np.arange(axis.count)).tolist()] if axis else [{}]


def _minimise(function, start):
    @functools.lru_cache(maxsize=1)  # SLSQP asks for four things at each point
    def at(key):
        return np.asarray(function(np.frombuffer(key)))

    result = scipy.optimize.minimize(
        lambda x: at(x.tobytes())[0, 0],
        start,
        jac=lambda x: at(x.tobytes())[0, 1:].copy(),
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints={
            "type": "ineq",
            "fun": lambda x: -at(x.tobytes())[1:, 0],
            "jac": lambda x: -at(x.tobytes())[1:, 1:],
        },
        options={"ftol": 1e-9},
    )
    return result.x, at(result.x.tobytes())[:, 0]


@functools.partial(jax.jit, static_argnums=(0, 1))
def _logarithms(free, discretisation, base, goal, ends, x):
    """Rows of the objective and the constraints: each has its value, and then its gradient."""

    def levels(x):
        lengths = ends[:, 0] * (ends[:, 1] / ends[:, 0]) ** x
        design = with_values(base, **dict(zip(free, lengths, strict=True)))
        values = evaluate(design, goal.names, discretisation)
        rows = [jnp.log(jnp.abs(goal.objective(values)))]
        for requirement in goal.requirements:
            ratio = values[requirement.name] / requirement.limit
            is_signed = requirement.name == "clearance"
            rows.append(requirement.sign * (ratio - 1 if is_signed else jnp.log(ratio)))
        faults = {x: FAULTS[x].excess(design) for x in faults_of(design)}
        has_no_field = faults.pop("no_main_field") > 0
        stacked = jnp.stack([*rows, *faults.values(), jnp.where(has_no_field, 1.0, -1.0)])
        return stacked, stacked

    slopes, values = jax.jacfwd(levels, has_aux=True)(x)
    return jnp.column_stack([values, slopes])


@functools.partial(jax.jit, static_argnums=0)
def _least(discretisation, grid, goal):
    values = evaluate(grid, goal.names, discretisation)
    is_feasible = is_valid(grid)
    for requirement in goal.requirements:
        is_feasible &= requirement.is_met(values)
    return jnp.min(jnp.where(is_feasible, goal.objective(values), jnp.inf))
