"""What `tolerance` gives for single random magnets, against the same magnets built as `Blocks`."""

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._engines.response import programs
from halbax._engines.tolerance import kernel, run
from halbax._engines.tolerance.drawing import checked_drawing

SIGMAS = {"sigma_Br": 0.01, "sigma_angle": np.radians(1), "sigma_position": 3e-5}
WALL = {"R": 0.024, "thickness": 0.001, "mu_shield": 1000.0, "r_stray": 0.05}
RING = {"r_i": 0.01, "r_o": 0.02, "M": 12, "k": 3, "Br": 1.3, "fill": 0.95, "phi0": 0.2, **WALL}
CUBES = {"shape": "rotated_cube", "side": 0.006, "length": 0.006, "k": 2, "Br": 1.3, "r_ref": 0.005}
RINGS = [{"r_c": 0.018, "M": 6, "z": 0.007, "mirror": True}]


def built(magnet, count):
    """The first random magnets of seed 0."""
    drawing, drawn = checked_drawing(magnet, ()), hx.Blocks.from_design(magnet)
    draw = jax.jit(kernel.draw, static_argnums=3)
    errors, rises = jax.device_get(draw(drawing, 0, 0, run.rings_a_chunk(drawing)))
    factors, shifts = (x + 1j * y for x, y in (errors.remanence, errors.shift))
    for i in range(count):
        corners = np.asarray(drawn.vertices) @ [1, 1j] + drawing.meter.r_ref * shifts[i, :, None]
        remanence = np.asarray(drawn.remanence) @ [1, 1j] * factors[i]
        changes = {
            "vertices": np.dstack([corners.real, corners.imag]),
            "remanence": np.column_stack([remanence.real, remanence.imag]),
        }
        if errors.shield_shift is not None:
            changes["shield_offset"] = drawing.meter.r_ref * np.array([*errors.shield_shift])[:, i]
        if magnet.length is not None:
            changes["z"] = drawn.z + drawing.meter.r_ref * rises[i]
        yield drawn.replace(**changes)


def compare(magnet, tolerances, count=4):
    """Each tolerance is a share of the rms that the errors add to its metric."""
    study = hx.Study(magnet, require=[f"{name} >= 0" for name in tolerances])
    result = hx.tolerance(study, samples=count)
    assert all(requirement.varies for requirement in result.requirements)
    exact = [hx.metrics(blocks, list(tolerances)) for blocks in built(magnet, count)]
    for name, share in tolerances.items():
        expected = np.array([values[name] for values in exact])
        added = np.sqrt(np.mean((expected - result.as_drawn[name]) ** 2))
        np.testing.assert_allclose(result.metrics[name], expected, atol=share * added, err_msg=name)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")
def test_leakage_and_clearance_of_each_ring():
    # Shifts enter the field to first order, which leaves out their product with the 1 % of Br.
    tolerances = {"stray_field": 0.01, "wall_flux": 0.01, "clearance": 1e-9, "total_error": 1e-5}
    compare(hx.Design(**RING, **SIGMAS, sigma_shield=3e-5), tolerances)


@pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")
def test_a_ring_that_hardly_leaks_as_drawn_has_no_yield():
    ring = RING | {"fill": 1, "phi0": None, "mu_shield": 1000}
    sigmas = {"sigma_Br": "1 %", "sigma_angle": "1 deg"}
    result = hx.tolerance(hx.Study(ring, **sigmas, require="stray_field <= 0.01 G"), samples=2000)
    assert result.as_drawn["stray_field"] < 1e-6
    assert result.yield_ < 0.002
    assert np.median(result.metrics["stray_field"]) == pytest.approx(29e-6, rel=0.1)


@pytest.mark.slow
def test_each_stack_with_a_length():
    stack = hx.Stack(rings=RINGS, **CUBES, **SIGMAS)
    # The 1,200 samples of the sphere miss its peaks a little, as in a tube.
    # main_field lacks the product of a shift and a turn: 0.017 of the shift's own effect.
    compare(stack, {"inhomogeneity": 0.05, "main_field": 0.02, "total_error": 1e-5})
    closed_form = float(hx.metrics(stack, "random_error")["random_error"])
    assert hx.tolerance(stack, samples=10_000).random_error == pytest.approx(closed_form, rel=0.02)


def test_random_error_of_a_table_is_that_of_its_ring():
    design = hx.Design(**RING, **SIGMAS, sigma_shield=1e-3)
    ring, table = (hx.metrics(x, "random_error") for x in (design, hx.Blocks.from_design(design)))
    assert float(table["random_error"]) == pytest.approx(float(ring["random_error"]), rel=1e-6)


def test_what_cannot_be_judged_on_each_ring_is_named():
    design = {"r_i": 0.01, "r_o": 0.02, "R": 0.022, "M": 8, "k": 2, "Hcj": 1e6, "sigma_Br": 0.01}
    study = hx.Study(design, require=["demagnetised_share <= 50 %", "total_error <= 1000"])
    with pytest.warns(hx.HalbaxWarning, match="cannot judge demagnetised_share"):
        result = hx.tolerance(study, samples=10)
    found = result.to_dict()
    assert [found["yield"], *(r["yield"] for r in found["requirements"])] == [None, None, 1]
    assert "demagnetised_share" in found["warnings"][-1]
    assert "not judged" in str(result)
    assert "endless" in found["assumptions"][0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")
def test_each_stack_in_a_tube():
    stack = hx.Stack(rings=RINGS, **CUBES, **WALL, **SIGMAS, sigma_shield=8e-5)
    # A sharp peak falls between samples, and reads low. Four times as many on the sphere halve its
    # 0.05, and the rest is of second order in the errors. The smooth stray field has neither.
    compare(stack, {"inhomogeneity": 0.055, "stray_field": 0.01, "wall_flux": 0.085})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")
def test_a_ring_in_a_tube_and_its_blocks_share_the_program_of_their_leakage():
    ring = hx.Design(**RING, **SIGMAS, length=0.03, mu_magnet=1.05, sigma_shield=3e-5)
    programs.readout.clear_cache()
    drawing = checked_drawing(ring, ["stray_field", "wall_flux"])
    assert programs.readout.cache_size == 1
    # Against the metrics' own search, twelve angles a block miss only the tip of a peak.
    assert drawing.meter.factors == pytest.approx(dict.fromkeys(drawing.metrics, 1), abs=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")
def test_each_ring_with_recoil():
    ring = hx.Design(**RING, **SIGMAS, mu_magnet=1.05, mu_transverse=1.17)
    # Errors act as in rigid blocks, all weakened alike, but recoil differs by up to χ/2 = 0.085.
    compare(
        ring,
        {"total_error": 0.03} | dict.fromkeys(("stray_field", "wall_flux", "main_field"), 0.085),
    )


@pytest.mark.slow
def test_a_shield_off_centre_feels_what_recoil_leaks():
    ring = {"r_i": 0.01, "r_o": 0.02, "R": 0.022, "M": 8, "k": 2, "fill": 0.98}
    design = hx.Design(**ring, mu_magnet=1.05, mu_transverse=1.17, sigma_shield=1e-4)
    blocks = hx.Blocks.from_design(design)
    offsets = [0.0, 0.0], [1e-4, 0.0], [0.0, 1e-4]
    drawn, *moved = (hx.multipoles(blocks.replace(shield_offset=x)).total for x in offsets)
    expected = 1e4 * np.linalg.norm((np.array(moved) - drawn)[:, 1:]) / float(abs(drawn[0]))
    rigid = hx.metrics(design.replace(mu_magnet=None, mu_transverse=None), "random_error")
    assert rigid["random_error"] < expected / 10
    ring, table = (float(hx.metrics(x, "random_error")["random_error"]) for x in (design, blocks))
    assert 0.6 * expected < ring < expected  # how the blocks answer the moved image is left out
    assert table == pytest.approx(ring, rel=0.01)
    with pytest.warns(hx.HalbaxWarning, match="sigma_shield"):
        assert hx.tolerance(design, samples=4000).random_error == pytest.approx(ring, rel=0.03)
