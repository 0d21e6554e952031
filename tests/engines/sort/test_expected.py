"""`expected` against the hidden blocks of which an inventory is a noisy measurement."""

import magpylib
import numpy as np
import pytest

import halbax as hx
from halbax._engines.response.assembly import Assembly
from halbax._engines.response.probe import Probe

pytestmark = pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")

RING = {"shape": "rotated_cube", "side": 0.004, "r_c": 0.02, "M": 16, "k": 2, "Br": 1.3}
RING |= {"r_ref": 0.01}


def delivery(seed, count=18):
    """Each block's true remanence, with x along its marked axis, and a source of noise."""
    random = np.random.default_rng(seed)
    errors = random.standard_normal((2, count))
    return 1.3 * (1 + 0.015 * errors[0]) * np.exp(0.015j * errors[1]), random


def table(remanence):
    ids = [str(j) for j in range(len(remanence))]
    return {"id": ids, "Br_T": abs(remanence), "angle_deg": np.angle(remanence, deg=True)}


def truth(result, true):
    placed = [true[int(x.id)].conj() if x.flipped else true[int(x.id)] for x in result.placement]
    J = np.sign(result.slots.prisms.remanence) * placed
    built = result.blocks.replace(remanence=np.column_stack([J.real, J.imag]))
    return float(hx.metrics(built, "total_error")["total_error"])


def ratios(draws, noise):
    for seed in range(draws):
        true, random = delivery(seed)
        measured = true * (1 + noise * random.standard_normal((len(true), 2)) @ [1, 1j])
        result = hx.sort(hx.Design(**RING), table(measured), noise=noise)
        yield np.array([result.expected, result.after]) / truth(result, true)


@pytest.mark.slow
def test_expected_is_within_a_factor_of_two_where_after_is_not():
    expected, after = np.transpose([*ratios(10, 0.004)])
    assert np.sum(abs(np.log2(expected)) < 1) >= 9
    assert np.median(after) < 0.5


def test_rounding_counts_as_noise():
    true, _ = delivery(0)
    rounded = {name: x if name == "id" else x.round(2) for name, x in table(true).items()}
    result = hx.sort(hx.Design(**RING), rounded)
    assert 0.5 < result.expected / truth(result, true) < 2
    assert result.expected > 1.2 * result.after


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (0.1, "more than the whole spread"),
        ("-0.1 %", "negative"),
        ("1 mT", "not a unit of a fraction"),
        ("0.1 %, 0.05", "has no unit"),
        ([0.001] * 3, "one figure"),
    ],
)
def test_a_noise_that_cannot_be_meant_is_refused(noise, message):
    with pytest.raises(hx.InputError, match=message):
        hx.sort(hx.Design(**RING), table(delivery(0)[0]), noise=noise)


@pytest.mark.slow
def test_a_tilt_toward_z_makes_the_field_that_magpylib_gives():
    assembly = Assembly.of(hx.Design(**RING, length=0.004))
    points = np.array([[0.003, 0.002, 0.004], [-0.005, 0.0, -0.002]])
    reading = Probe(assembly.blocks, (), points=points).read(assembly.blocks)
    centre = assembly.centres[0]
    cube = magpylib.magnet.Cuboid(
        position=(centre.real, centre.imag, 0), dimension=[0.004] * 3, polarization=(0, 0, 1.3)
    )
    B = reading.observed["B"]
    along_field = (cube.getB(points) * B).sum(axis=1) / np.linalg.norm(B, axis=1)
    assert reading.by_tilt(assembly)[0] == pytest.approx(along_field, rel=1e-6)
