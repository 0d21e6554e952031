"""`trim` and `sort` for magnets with a length, against point dipoles and hidden magnets."""

import re

import numpy as np
import pytest

import halbax as hx

CUBES = {"shape": "rotated_cube", "side": 0.006, "length": 0.006, "k": 2, "Br": 1.3, "r_ref": 0.005}
STACK = hx.Stack(rings=[{"r_c": 0.018, "M": 6, "z": 0.007, "mirror": True}], **CUBES)


def with_errors(blocks, factors, angles=0.0):
    """With each remanence times a factor, and each cube turned bodily."""
    corners, turns = np.asarray(blocks.vertices) @ [1, 1j], np.exp(1j * np.atleast_1d(angles))
    centres = corners.mean(axis=1, keepdims=True)
    corners = centres + (corners - centres) * turns[:, None]
    remanence = np.asarray(blocks.remanence) @ [1, 1j] * factors * turns
    return blocks.replace(
        vertices=np.dstack([corners.real, corners.imag]),
        remanence=np.column_stack([remanence.real, remanence.imag]),
    )


def test_a_short_ring_is_strongest_at_the_angles_of_point_dipoles():
    ring = hx.Design(**CUBES | {"side": 0.002, "length": 0.002}, r_c=0.04, M=16)
    result = hx.trim(hx.Study(ring, maximize="strength"), angle="25 deg")
    phi = np.arange(16) * np.pi / 8
    gain = np.mean(np.sqrt(1 + 3 * np.cos(phi) ** 2)) / 1.5
    assert gain == pytest.approx(1.028, abs=1e-3)
    assert result.after / result.before == pytest.approx(gain, abs=1e-4)
    best = np.angle(3 * np.cos(phi) * np.exp(-1j * phi) - np.exp(-2j * phi))
    np.testing.assert_allclose([c.angle for c in result.corrections], best, atol=np.radians(0.2))


@pytest.mark.slow
def test_a_hidden_stack_is_trimmed_from_its_map():
    random, drawn = np.random.default_rng(0), hx.Blocks.from_design(STACK)
    factors = 0.97 + 0.03 * (random.normal(size=12) + 1j * random.normal(size=12))
    points = random.uniform(-0.004, 0.004, (150, 3))
    B = np.linalg.norm(hx.field(with_errors(drawn, factors), points), axis=1)
    table = dict(zip(("x_mm", "y_mm", "z_mm"), 1e3 * points.T, strict=True))
    table["B_mT"] = 1e3 * (B + 2e-6 * random.normal(size=150))
    result = hx.trim(STACK, table, angle="10 deg", noise="2 uT")

    def real(angles, factors=factors):
        built = with_errors(drawn, factors, angles)
        return float(hx.metrics(built, "inhomogeneity")["inhomogeneity"])

    angles = [c.angle for c in result.corrections]
    estimated, nominal = (np.asarray(x.remanence) @ [1, 1j] for x in (result.untrimmed, drawn))
    assert result.before == pytest.approx(real(0.0), rel=1e-3)
    assert result.after == pytest.approx(real(angles, estimated / nominal), rel=1e-9)
    # A map fixes the field, but leaves single blocks 2 % off, in patterns that cancel in the bore.
    # Turns of 10° undo that cancelling, so the real magnet ends about 1 % above the estimate.
    assert result.after < real(angles) < 1.015 * result.after
    assert result.after < 0.0379  # what linear programming finds, knowing the errors
    assert result.misfit == pytest.approx(2e-6, rel=0.2)
    with pytest.raises(hx.InputError, match=r"row 1: B is .* Check the units"):
        hx.trim(STACK, table | {"B_mT": B}, angle="10 deg")


def map_of(blocks, points):
    B = np.linalg.norm(hx.field(blocks, points), axis=1)
    return dict(zip(("x_m", "y_m", "z_m", "B_T"), (*points.T, B), strict=True))


POINTS = np.random.default_rng(1).uniform(-0.003, 0.003, (40, 3))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("level", [0.9994, 0.93])
def test_the_level_of_a_map_is_fitted_and_raises_no_alarm(level):
    random, drawn = np.random.default_rng(0), hx.Blocks.from_design(STACK)
    factors = 1 + 0.01 * (random.normal(size=12) + 1j * random.normal(size=12))
    hidden = with_errors(drawn, level * factors / factors.mean())
    table = map_of(hidden, POINTS)
    table["B_T"] += 1e-7 * random.normal(size=40)
    result = hx.trim(STACK, table, angle="1 deg", noise="0.1 uT")
    assert result.misfit < 1e-7
    assert result.level == pytest.approx(
        table["B_T"].sum() / map_of(drawn, POINTS)["B_T"].sum(), 1e-4
    )
    central = float(np.linalg.norm(hx.field(hidden, 0 * POINTS)[0]))
    assert result.metrics_before["main_field"] == pytest.approx(central, rel=1e-5)
    assert "The map's level is -" in str(result)


@pytest.mark.parametrize(
    ("header", "message"),
    [("dx,dy,dz,B", "robot's moves.* dx, dy, dz, and 36 of"), ("", "diverged.* robot's moves")],
)
def test_a_map_of_a_robots_moves_gives_no_result(tmp_path, header, message):
    moves = np.tile([[1e-4, 0, 0]] * 9 + [[-1e-3, 1e-3, 0]], (4, 1))
    moves[:2] = [[0, 0, 0], [-2e-3, -2e-3, 0]]
    B = map_of(STACK, moves.cumsum(axis=0))["B_T"]
    np.savetxt(path := tmp_path / "map.csv", np.c_[moves, B], "%g", ",", header=header, comments="")
    with pytest.raises(hx.InputError, match=message):
        hx.trim(STACK, path, angle="3 deg", columns=["x_m", "y_m", "z_m", "B_T"])


def test_a_component_with_drift_and_an_outlier_gives_the_same_magnet():
    random, drawn = np.random.default_rng(0), hx.Blocks.from_design(STACK)
    hidden = with_errors(drawn, 1 + 0.01 * (random.normal(size=12) + 1j * random.normal(size=12)))
    points, clock = np.tile(POINTS, (2, 1)), np.linspace(0, 1, 80)
    B = np.asarray(hx.field(hidden, points))[:, 0] * (1 - 1e-3 * clock**2)
    B += 1e-7 * random.normal(size=80) + 1e-4 * (np.arange(80) == 6)
    table = dict(zip(("z_m", "y_m", "x_m", "Bz_T"), (*points.T, B), strict=True))
    study = hx.Study(STACK, frame={"axes": ["z", "y", "x"]})
    with pytest.warns(hx.HalbaxWarning, match="row 7: left out as the probe's outlier"):
        result = hx.trim(study, table, angle="1 deg", noise="0.1 uT")
    real = float(hx.metrics(hidden, "inhomogeneity")["inhomogeneity"])
    assert result.before == pytest.approx(real, rel=2e-3)
    assert result.map_before.peak_to_peak == pytest.approx(result.before, rel=2e-3)
    assert float(re.search(r"drifted by (\d+)", str(result))[1]) == pytest.approx(1000, rel=0.01)
    assert "\nZ2 " in str(result)


def test_a_map_of_another_magnet_gives_no_result():
    table = map_of(STACK, POINTS)
    table["B_T"] = np.random.default_rng(0).permutation(table["B_T"])
    with pytest.raises(hx.InputError, match=r"diverged.* the drawing makes"):
        hx.trim(STACK, table, angle="3 deg")
    with pytest.raises(hx.InputError, match="the column 'B_T' is empty"):
        hx.trim(STACK, table | {"B_T": [""] * 40}, angle="3 deg")


def test_a_point_inside_a_block_is_refused():
    table = {"x_mm": [18, 18], "y_mm": [0, 0], "z_mm": [0, -7], "B_mT": [20, 20]}
    with pytest.raises(hx.InputError, match=r"row 2: the point .* is inside block 6"):
        hx.trim(STACK, table, angle="3 deg")


@pytest.mark.slow
def test_a_stack_is_sorted_better_than_many_random_placements():
    random, drawn = np.random.default_rng(0), hx.Blocks.from_design(STACK)
    factors = 1 + 0.03 * (random.normal(size=12) + 1j * random.normal(size=12))
    table = {"id": range(12), "Br_T": 1.3 * abs(factors), "angle_rad": np.angle(factors)}
    result = hx.sort(STACK, table)

    def real(rows, flips):
        built = with_errors(drawn, np.where(flips, factors[rows].conj(), factors[rows]))
        return float(hx.metrics(built, "inhomogeneity")["inhomogeneity"])

    tries = [real(random.permutation(12), random.integers(2, size=12)) for _ in range(300)]
    _, ids, flips = zip(*result.placement, strict=True)
    assert result.after == pytest.approx(real(list(map(int, ids)), flips), rel=1e-9)
    assert result.before == pytest.approx(np.median(tries), rel=0.03)
    assert result.after < min(tries)


@pytest.mark.slow
def test_a_map_of_a_quadrupole_may_cross_its_axis(tmp_path):
    ring = hx.Design(**CUBES | {"k": 3}, r_c=0.018, M=8)
    points = np.vstack([np.zeros(3), np.random.default_rng(0).uniform(-0.004, 0.004, (60, 3))])
    B = np.linalg.norm(hx.field(ring, points), axis=1) + 1e-7
    table = dict(zip(("x_m", "y_m", "z_m", "B_T"), (*points.T, B), strict=True))
    result = hx.trim(ring, table, angle="1 deg", noise="1 uT")
    assert result.misfit < 1e-6
    assert list(result.to_pandas()) == ["block", "angle", "shift"]
    result.save(tmp_path / "trimmed.csv")
    with pytest.raises(hx.InputError, match="overwrite=True"):
        result.save(tmp_path / "trimmed.csv")
