"""Maps as they are saved, which `shim` and `trim` read alike."""

import numpy as np
import pytest

import halbax as hx
from halbax._engines.shim.estimate import estimate
from halbax._engines.shim.fields import ShimFields
from halbax._engines.shim.reading import read_dipole_map
from halbax._engines.shim.slots import Slots
from halbax._engines.trim.map_checks import better_frames
from tests.engines.shim.hidden import R_REF, TRAYS, Benchtop, spiral

HIDDEN, SPHERE = Benchtop(), spiral(500)
# The centre is visited again after every 15 points.
POINTS = np.insert(spiral(150), range(0, 151, 15), 0.0, axis=0)
B, TRUTH = HIDDEN.field(POINTS), np.linalg.norm(HIDDEN.field(SPHERE), axis=1)
SIZES = np.linalg.norm(B, axis=1) + 1e-6 * np.random.default_rng(0).normal(size=len(B))
CLOCK = np.linspace(0, 1, len(B))
DRIFT = 1 - 1.2e-3 * (1 - np.exp(-3 * CLOCK))


def places(points=POINTS, names="xyz"):
    return {f"{name}_mm": 1e3 * x for name, x in zip(names, points.T, strict=True)}


def fitted(table, **frame):
    """The map, its estimate, and how far that is from the truth, in ppm."""
    study = hx.Study(r_ref=R_REF, trays=TRAYS[:1], frame=frame)
    fields = ShimFields(Slots.of(study.plan), None)
    found, direction = read_dipole_map(table, None, study, fields, R_REF)
    mapped = estimate(found, fields, np.full(32, np.nan), direction, SPHERE, None)
    return found, mapped, 1e6 * np.ptp(np.linalg.norm(mapped.B, axis=1) / TRUTH)


ROBOT = POINTS[:, ::-1] * [-1, 1, 1] + [0.01, 0.02, 0.03]
TURNED = POINTS @ [[0.8, 0.6, 0], [0.6, -0.8, 0], [0, 0, 1]]
IN_ROBOT = {"origin": ["10 mm", "20 mm", "30 mm"], "axes": ["z", "y", "-x"]}


@pytest.mark.parametrize(
    ("table", "frame"),
    [
        (places() | {"f [MHz]": 42.5764 * SIZES}, {}),
        (places() | {"Bx_G": 1e4 * B[:, 0]}, {}),
        (places(ROBOT) | {"Bx_T": -B[:, 2], "By_T": B[:, 1], "Bz_T": B[:, 0]}, IN_ROBOT),
        (
            places(np.diff(ROBOT, axis=0, prepend=0), ["dx", "dy", "dz"]) | {"B_T": SIZES},
            IN_ROBOT | {"relative": True},
        ),
        (places(TURNED) | {"B_T": SIZES}, {"angle_offset": np.arctan(0.75), "angle_sign": -1}),
    ],
    ids=["frequency", "component", "robot", "moves", "azimuth"],
)
def test_every_form_gives_the_field(table, frame):
    found, mapped, error = fitted(table, **frame)
    np.testing.assert_allclose(found.points, POINTS, atol=1e-12)
    assert np.linalg.norm(mapped.B, axis=1).mean() == pytest.approx(TRUTH.mean(), rel=1e-5)
    assert error < 25  # of 5,000
    assert not mapped.cautions


@pytest.mark.parametrize(
    "times",
    [
        {},
        {"time_min": 120 * CLOCK},
        {"Time": [f"{(23 + m // 60) % 24}:{m % 60:02}:00" for m in range(len(B))]},
        {"t": [f"3/4 {(10 + m // 60) % 12 + 1}:{m % 60:02} {'AP'[m > 59]}M" for m in range(161)]},
    ],
    ids=["revisits", "minutes", "past midnight", "past noon"],
)
def test_drift_is_taken_out(times):
    _, mapped, error = fitted(places() | {"B_T": SIZES * DRIFT} | times)
    assert mapped.drift == pytest.approx(np.ptp(DRIFT), rel=0.03)
    assert error < 40


def test_drift_that_looks_like_a_gradient_is_not_guessed():
    once = POINTS.any(axis=1)
    _, mapped, error = fitted(places(POINTS[once]) | {"B_T": SIZES[once], "t_s": CLOCK[once]})
    assert [x.code for x in mapped.cautions] == ["drift-not-fitted"]
    assert (mapped.drift, error < 25) == (None, True)


def test_dropouts_and_outliers_are_named_and_left_out():
    values = SIZES.astype(object)
    values[[3, 20, 21, 40, 70]] = 0.0, "", np.nan, 1.0002 * SIZES[40], 0.9 * SIZES[70]
    found, mapped, error = fitted(places() | {"B_T": values})
    said = " ".join([*found.cautions, *mapped.cautions])
    for named in ("rows 21, 22: left out", "row 4: left out", "rows 41, 71: left out"):
        assert named in said
    assert error < 25


def test_a_frame_that_fits_far_better_is_named():
    drawn, built = Benchtop(size=0), HIDDEN
    sizes = np.linalg.norm(built.field(POINTS), axis=1)
    right, *_ = fitted(places() | {"B_T": sizes})
    assert not list(better_frames(right, drawn.field, 0.02))
    wrong, *_ = fitted(places(POINTS[:, ::-1]) | {"B_T": sizes})
    (caution,) = better_frames(wrong, drawn.field, 0.02)
    assert 'axes = ["z", "y", "x"]' in caution
