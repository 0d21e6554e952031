"""`aligned`, `main_orders` and one ring's figures, in tolerance, sort and trim."""

import numpy as np
import pytest

import halbax as hx
from tests.metrics.test_beamline_metrics import DOUBLET, LENS, NESTED, SHARED

pytestmark = pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")

QUADRUPOLE = SHARED | NESTED[0]
CUBES = {"shape": "rotated_cube"}
SIGMAS = {"sigma_Br": 0.01, "sigma_angle": 0.01}


def inventory(count, seed=0):
    random = np.random.default_rng(seed)
    Br, angle = 1.2 + 0.02 * random.standard_normal(count), random.standard_normal(count)
    return {"id": [f"b{j}" for j in range(count)], "Br_T": Br, "angle_deg": angle}


def test_alignment_takes_the_feed_down_out_of_the_yield():
    plain, aligned = (
        hx.tolerance(
            hx.Study(**QUADRUPOLE, **SIGMAS, aligned=x, require=["worst_harmonic <= 50"]),
            samples=4000,
        )
        for x in (False, True)
    )
    assert aligned.yield_ > plain.yield_ + 0.1
    assert aligned.rms[0] < 1e-9
    # To first order, the dipole over the quadrupole is the centre's offset over r_ref.
    offsets = abs(plain.harmonics[:, 0]) * 1e-4 * SHARED["r_ref"]
    assert aligned.metrics["centre_offset"] == pytest.approx(offsets, rel=1e-3)
    assert abs(aligned.harmonics[:, 1].imag).max() < 0.1  # no roll is left, of 30 units rms
    assert aligned.metrics["worst_harmonic"] == pytest.approx(abs(aligned.harmonics[:, 2:]).max(1))
    closed_form = float(hx.metrics(aligned.design, "random_error")["random_error"])
    assert aligned.random_error == pytest.approx(closed_form, rel=0.02)


def test_a_ring_of_a_stack_has_the_spread_that_it_has_alone():
    require = ["ring1.total_error <= 100", "normal1 <= 0 T"]
    study = hx.Study(rings=NESTED, **SHARED, **SIGMAS, main_orders=[2, 1], require=require)
    result, alone = (
        hx.tolerance(x, samples=4000) for x in (study, hx.Design(**QUADRUPOLE, **SIGMAS))
    )
    found, expected = result.metrics["ring1.total_error"], alone.metrics["total_error"]
    assert np.mean(found**2) == pytest.approx(np.mean(expected**2), rel=0.05)
    assert result.random_error == pytest.approx(np.linalg.norm(result.rms[2:]), rel=1e-4)
    assert result.as_drawn["normal1"] == pytest.approx(result.metrics["normal1"].mean(), rel=1e-3)


def test_trim_leaves_the_wanted_dipole_alone():
    rings = [ring | {"M": 16} for ring in NESTED]
    study = hx.Study(rings=rings, **SHARED, main_orders=[2, 1], require=["total_error <= 10"])
    result = hx.trim(study, angle="3 deg")
    assert result.feasible
    assert max(abs(x.angle) for x in result.corrections) < 1e-6


def test_sort_spends_nothing_on_what_alignment_removes():
    cubes, stock = QUADRUPOLE | CUBES, inventory(10)
    study = hx.Study(
        **cubes, aligned=True, minimize="harmonic3", require=["centre_offset <= 30 um"]
    )
    result = hx.sort(study, stock)
    assert result.feasible
    assert result.after < result.before / 20
    again = hx.metrics(result.blocks, ["harmonic3", "centre_offset"])
    assert again["harmonic3"] == pytest.approx(result.after)


@pytest.mark.slow
def test_a_doublet_is_sorted_ring_by_ring_and_not_as_a_whole():
    stock, doublet = inventory(18), {"rings": DOUBLET} | LENS | CUBES | {"r_o": 0.009, "Br": 1.2}
    for verb in (lambda x: hx.sort(x, stock), hx.tolerance):
        with pytest.raises(hx.InputError, match="main order of this magnet cancels"):
            verb(hx.Study(**doublet, **SIGMAS))
    goal = {"minimize": {"ring1.harmonic3": 1, "ring2.harmonic3": 1}}
    result = hx.sort(hx.Study(**doublet, **goal, require=["ring1.strength >= 20 T/m"]), stock)
    assert result.after < result.before / 10
    second = hx.Blocks(
        vertices=result.blocks.vertices[8:], remanence=result.blocks.remanence[8:], k=3, r_ref=0.004
    )
    alone = float(hx.metrics(second, "harmonic3")["harmonic3"])
    assert result.metrics["ring2.harmonic3"] == pytest.approx(alone, rel=1e-6)


def test_trim_names_main_orders_where_it_takes_a_wanted_order_for_an_error():
    rings = [ring | {"M": 16} for ring in NESTED]
    result = hx.trim(hx.Study(rings=rings, **SHARED, require=["total_error <= 1e5"]), angle="3 deg")
    assert any("give main_orders = [2, 1]" in caution for caution in result.warnings)
