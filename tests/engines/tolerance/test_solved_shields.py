"""Each random magnet in a can or a saturating wall, against its blocks solved whole."""

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._engines.response.assembly import Assembly
from halbax._engines.tolerance import kernel, run
from halbax._engines.tolerance.drawing import checked_drawing
from tests.engines.tolerance.test_conventions import inventory

pytestmark = [pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning"), pytest.mark.slow]

RING = {"r_i": 0.01, "r_o": 0.02, "M": 8, "fill": 0.9, "k": 3, "Br": 1.3, "R": 0.023}
RING |= {"sigma_Br": 0.01, "sigma_angle": 0.015, "sigma_position": 5e-5}
NAMES = ("total_error", "main_field", "wall_flux", "stray_field")


def compared(count, **shield):
    """The result, and by metric, the changes from the drawing: as sampled, and solved whole."""
    study = hx.Study(**RING | shield, require=[f"{name} <= 1" for name in NAMES])
    result, drawn = hx.tolerance(study, samples=count), Assembly.of(study.design)
    drawing = checked_drawing(hx.Design(**RING), ())
    draw = jax.jit(kernel.draw, static_argnums=3)
    errors, rises = jax.device_get(draw(drawing, 0, 0, run.rings_a_chunk(drawing)))
    factors, shifts = (x.real + 1j * x.imag for x in (errors.remanence, errors.shift))
    r_ref, solved = float(study.design.r_ref), []
    for j in range(count):
        built = drawn.scaled(factors[j]).moved(r_ref * shifts[j][:, None])
        built = built.raised(r_ref * rises[j]) if "length" in shield else built
        solved.append(jax.device_get(hx.metrics(built.blocks, NAMES)))
    return result, {
        name: np.array([result.metrics[name], [x[name] for x in solved]]) - result.as_drawn[name]
        for name in NAMES
    }


def miss(changes):
    return np.linalg.norm(changes[0] - changes[1]) / np.linalg.norm(changes[1])


@pytest.mark.parametrize("thickness", [0.003, 0.0008])
def test_a_wall_that_saturates(thickness):
    result, changes = compared(32, k=2, thickness=thickness, shield_material="steel")
    assert miss(changes["total_error"]) < 0.01
    assert miss(changes["main_field"]) < 0.05
    assert miss(changes["wall_flux"]) < 0.1
    # Single magnets may differ, with a caution, but the population must not read low.
    assert changes["stray_field"][0].mean() == pytest.approx(changes["stray_field"][1].mean(), 0.15)
    is_told = "wall-linearised" in [caution.code for caution in result.warnings]
    assert is_told == (miss(changes["stray_field"]) > 0.05)


def test_a_can():
    can = {"length": 0.02, "overhang": 0.005, "aperture": 0.009}
    _, changes = compared(4, **can, thickness=0.002, mu_shield=1000)
    assert miss(changes["total_error"]) < 0.01
    # These are of first order in the shifts, and the peaks are sampled at 48 angles.
    assert all(miss(changes[name]) < 0.04 for name in NAMES[1:])


def test_sort_and_trim_in_a_wall_that_saturates():
    ring = {"shape": "rotated_cube", "side": 0.007, "r_c": 0.016, "M": 8, "k": 2, "Br": 1.2}
    ring |= {"R": 0.022, "thickness": 0.0002, "shield_material": "steel"}
    ordered = hx.sort(hx.Study(**ring, minimize="stray_field"), inventory(10))
    assert ordered.after < 0.9 * ordered.before
    trimmed = hx.trim(hx.Study(**ring, require=["harmonic3 <= 1"]), angle="3 deg")
    assert trimmed.feasible
    assert trimmed.before > 1.01 * trimmed.after
    assert trimmed.after == pytest.approx(1, rel=0.01)  # the least change just meets the limit
