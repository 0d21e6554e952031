"""What one magnet compiles: once, in few operations, and never again for a changed value."""

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._metrics.staged import Staged
from halbax._numerics.elementary import by_library
from halbax._physics.models import model_class, solved

RING = {"r_i": 0.01, "r_o": 0.02, "M": 16, "k": 2, "grade": "N42"}
WALL = {"R": 0.023, "thickness": 0.004, "shield_material": "steel", "mu_shield": 1000}
CHANGES = [
    {"R": 0.03, "thickness": 0.002, "shield_material": "mu-metal", "mu_shield": 27300},
    {"M": 7, "k": 3, "psi": 0.3, "fill": 0.9},
    {"grade": "SmCo5", "temperature": 60, "r_i": 0.014, "r_ref": 0.008},
    {"M": 32, "k": 5, "grade": "ferrite", "temperature": None},
]

pytestmark = pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")


def ring(length):
    return hx.Design(**RING, **WALL, length=length)


def gradient(design):
    return jax.grad(lambda R: hx.metrics(design.replace(R=R), "total_error")["total_error"])(
        design.R
    )


def ask(design, count):
    points = np.linspace(0, 0.003, count)[:, None] * np.ones(2 if design.length is None else 3)
    hx.metrics(design, ["strength", "image_error", "clearance"])
    return hx.multipoles(design, 5 + count % 40), hx.field(design, points), gradient(design)


@pytest.mark.parametrize("length", [None, 0.05])
def test_changed_values_compile_nothing(length, compilations):
    ask(design := ring(length), 5)
    compilations.clear()
    for count, changes in zip((4, 1, 300, 37), CHANGES, strict=True):
        ask(design := design.replace(**changes, length=length and 0.001 * count), count)
    assert compilations == []


def test_a_wall_that_saturates_shares_its_programs_too(compilations):
    """But for an M or a k whose symmetry leaves many more orders."""
    names = ["strength", "image_error", "wall_flux"]
    hx.metrics(design := ring(None).replace(mu_shield=None), names)
    compilations.clear()
    for changes in (CHANGES[0] | {"mu_shield": None}, *CHANGES[2:], {"M": 12, "k": 3}):
        hx.metrics(design := design.replace(**changes), names)
    assert compilations == []


def test_one_more_metric_compiles_only_its_reading(compilations):
    hx.metrics(ring(0.05), "total_error")
    compilations.clear()
    hx.metrics(ring(0.04), ["total_error", "b29"])
    assert len(compilations) == 1


def test_the_gradient_through_the_3D_solve_is_that_of_its_values():
    design, step = ring(0.05), 1e-6
    low, high = (hx.metrics(design.replace(R=design.R + x), "total_error") for x in (-step, step))
    slope = (high["total_error"] - low["total_error"]) / (2 * step)
    assert gradient(design) == pytest.approx(float(slope), rel=1e-5)


@pytest.mark.parametrize("mu", [1000, None])
def test_a_concrete_magnet_that_cannot_be_built_gives_nan(mu):
    design = ring(None).replace(mu_shield=mu)
    inside_out = jax.tree.map(lambda x: 0.015 if x == WALL["R"] else x, design)
    assert np.isnan(hx.metrics(inside_out, ["strength", "image_error", "clearance"])["strength"])
    assert np.isnan(hx.multipoles(inside_out).total).all()


def test_a_gradient_at_known_values_works_within_jit():
    design = ring(None).replace(grade=None)
    assert jax.jit(lambda: gradient(design))() == pytest.approx(float(gradient(design)), rel=1e-9)


# A fifth above today's counts, for other releases of JAX. Each takes about 0.4 ms to compile.
ENDLESS = {"solves": 3250, "terms": 1100}
SOLVE = {"body": 260, "interactions": 1070, "induced": 2700, "induced_alone": 470}
READINGS = {"series": 470, "series_alone": 340, "central_field": 2200, "sphere_samples": 2900}


@pytest.mark.parametrize(("length", "budget"), [(None, ENDLESS), (0.05, SOLVE | READINGS)])
def test_each_stage_keeps_to_its_count_of_operations(length, budget):
    staged, shapes, counts = Staged(ring(length)), {}, {}
    for name, stage in model_class(staged.magnet).stages.items():

        def program(magnet, known, name=name):
            with by_library(True):  # as small magnets are compiled
                return solved(magnet, staged.discretisation, known).stage(name)

        lowered = jax.jit(program).lower(staged.magnet, {x: shapes[x] for x in stage.after})
        shapes[name], counts[name] = lowered.out_info, lowered.as_text().count(" = stablehlo.")
    assert {name: count for name, count in counts.items() if count > budget[name]} == {}
