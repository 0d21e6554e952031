"""`Blocks`: any polygons, in a shield that may be off centre."""

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._magnet.block_faults import are_buildable
from tests.oracles import fem
from tests.oracles.maxwell import field, slope, to_complex, to_pairs

SQUARE = 0.002 * np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
# A dart, a clockwise square that touches it, and a triangle that repeats a vertex.
ODD_SHAPES = 1e-3 * np.array(
    [[8 - 3j, 15, 8 + 5j, 10], [8 - 3j, 15, 18 - 7j, 11 - 10j], [-9 + 6j, -14, -14, -8 - 5j]]
)
ODD_REMANENCE = np.array([1.2, 0.3 - 0.9j, 0.8 + 0.5j])
ODD_SHIELD = {"R": 0.02, "thickness": 0.001, "mu_shield": 80.0}
OFFSET = 0.002 - 0.001j


def blocks_of(*outlines, **parameters):
    remanence = [[1.0, 0.0]] * len(outlines)
    return hx.Blocks(vertices=to_pairs(np.array(outlines)), remanence=remanence, **parameters)


@pytest.fixture(scope="module")
def odd():
    shapes = {"vertices": to_pairs(ODD_SHAPES), "remanence": to_pairs(ODD_REMANENCE)}
    return hx.Blocks(**shapes, **ODD_SHIELD, shield_offset=to_pairs(OFFSET))


def test_reference_ring_as_built(reference):
    (case,) = reference["as_built"]
    found = hx.multipoles(hx.Blocks(**{name: x for name, x in case.items() if name != "total"}))
    assert abs(found.total - to_complex(case["total"])).max() < 0.05e-4 * found.main_field
    assert found.main_field == abs(found.total[0])


@pytest.mark.parametrize("shape", ["trapezoid", "cube", "rotated_cube"])
def test_blocks_of_a_design_match_its_closed_forms(shape):
    rng = np.random.default_rng(0)
    for size in (1e-6, 0.01, 2.0):
        ring = {"r_i": size, "r_o": rng.uniform(1.2, 1.5) * size, "M": 8, "k": 3, "Br": 1.3}
        shield = {"R": 1.7 * size, "thickness": 0.1 * size, "mu_shield": 30.0}
        design = hx.Design(shape=shape, psi=rng.uniform(-3, 3), **ring, **shield)
        closed, summed = hx.multipoles(design), hx.multipoles(hx.Blocks.from_design(design))
        assert summed.model == closed.model
        for name in ("direct", "image", "main_field"):
            difference = getattr(summed, name) - getattr(closed, name)
            assert abs(difference).max() < 1e-12 * closed.main_field


def test_arcs_become_close_polygons():
    design = hx.Design(shape="arc", r_i=0.01, r_o=0.02, M=8, k=3, R=0.021)
    closed, summed = hx.multipoles(design), hx.multipoles(hx.Blocks.from_design(design))
    assert abs(summed.total - closed.total).max() < 1e-7 * closed.main_field
    assert hx.Blocks.from_design(design.replace(R=0.02)).R == 0.02


@pytest.mark.parametrize(
    ("mu", "units"), [(None, 0.05), pytest.param(1.05, 0.5, marks=pytest.mark.slow)]
)
def test_odd_shapes_against_finite_elements(odd, mu, units):
    blocks = odd.replace(mu_magnet=mu)
    outlines = [*ODD_SHAPES[:2], ODD_SHAPES[2, [0, 1, 3]]]
    solved = fem.solve(
        outlines,
        ODD_REMANENCE,
        **ODD_SHIELD,
        mu_magnet=mu or 1,
        shield_offset=OFFSET,
        corner_size=0.02,
    )
    found = hx.multipoles(blocks)
    assert (
        abs(found.total - solved.multipoles(float(blocks.r_ref))).max()
        < units * 1e-4 * found.main_field
    )
    z = np.array([0, OFFSET, 0.012, 0.013 - 0.005j, -0.01, 0.015j, OFFSET + 0.0205j, -0.03])
    # The elements' field is a derivative of their potential, and the least exact of their results.
    np.testing.assert_allclose(field(blocks, z), solved.field(z), rtol=1e-3)


def test_gradients_in_vertices_remanence_and_offset(odd):
    def objective(blocks):
        return hx.multipoles(blocks).b[2]

    gradient, rng = jax.jit(jax.grad(objective))(odd), np.random.default_rng(0)
    for name in ("vertices", "remanence", "shield_offset"):
        at = np.asarray(getattr(odd, name))
        step = rng.normal(size=at.shape)
        if name == "vertices":  # what touches moves together
            step[1, :2], step[2, 2] = step[0, :2], step[2, 1]
        along = slope(
            lambda t, n=name, x=at, s=step: objective(odd.replace(**{n: x + t * s})), 0, 1e-7
        )
        assert (getattr(gradient, name) * step).sum() == pytest.approx(along, rel=1e-5)


def test_traced_blocks_that_cannot_be_built_give_nan():
    def main_field(x):
        shift = x * np.array([[[0.0, 0.0]], [[1.0, 0.0]]])
        vertices = to_pairs(np.array([0.01 + SQUARE, 0.01 + SQUARE])) + shift
        return hx.multipoles(hx.Blocks(vertices=vertices, remanence=np.eye(2), R=0.02)).main_field

    found = jax.vmap(main_field)(np.array([0.004, 0.005, 0.003, 0.009, np.nan]))
    assert np.isfinite(found).tolist() == [True, True, False, False, False]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (0.01 + SQUARE, "Blocks 0 and 1 overlap"),
        (0.013 + SQUARE, "Blocks 0 and 1 overlap"),
        (0.014 - 1e-5 + SQUARE, "Blocks 0 and 1 overlap"),
        (0.01 + SQUARE / 2, "Blocks 0 and 1 overlap"),
        (0.01 + SQUARE.real / 4 + 2j * SQUARE.imag, "Blocks 0 and 1 overlap"),
        (0.01j + SQUARE[[0, 2, 1, 3]], "Block 1 crosses itself"),
        (0.01j + SQUARE.real, "Block 1 crosses itself or has no area"),
        (0.005j + SQUARE, "Block 1 reaches inside r_ref = 4 mm.* below 3 mm"),
        (SQUARE, "Block 1 covers the origin"),
        (0.018j + SQUARE, "Block 1 reaches 20.0998 mm .* through the shield"),
        (0.01j + SQUARE * [1, 1, np.nan, 1], "vertices of block 1 is not finite"),
    ],
)
def test_blocks_that_cannot_be_built_are_refused_by_number(second, message):
    with pytest.raises(hx.InputError, match=message):
        blocks_of(0.01 + SQUARE, second, R=0.02, r_ref=0.004)


def test_squares_overlap_just_when_their_centres_are_close():
    rng = np.random.default_rng(0)
    for _ in range(60):
        shift, turn = complex(*rng.integers(-5, 6, 2)), np.exp(1j * rng.uniform(0, 7))
        outlines = turn * (0.012 + SQUARE), turn * (0.012 + 1e-3 * shift + SQUARE[::-1])
        if max(abs(shift.real), abs(shift.imag)) < 4:
            with pytest.raises(hx.InputError, match="overlap"):
                blocks_of(*outlines, R=0.03, r_ref=0.004)
        else:
            assert blocks_of(*outlines, R=0.03, r_ref=0.004).vertices.shape == (2, 4, 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vertices": np.ones((4, 2))}, r"shape \(N, V, 2\)"),
        ({"vertices": np.ones((3, 2, 2))}, "3 or more vertices"),
        ({"remanence": [[1, 0]]}, "3 blocks and 1 remanences"),
        ({"mu_shield": None}, "both thickness and mu_shield"),
        ({"R": None}, "needs R"),
        ({"R": [0.02, 0.03]}, "one plain number"),
        ({"mu_magnet": -1}, "mu_magnet = -1"),
        ({"length": [0.01, 0.02]}, "3 blocks and 2 lengths"),
        ({"z": 0.01}, "z needs length"),
        ({"phi0": 0.1}, "phi0 describes a ring"),
        ({"r_stray": 0.01}, "inside the outer radius"),
    ],
)
def test_bad_arguments_are_refused(odd, changes, message):
    with pytest.raises(hx.InputError, match=message):
        odd.replace(**changes)


@pytest.mark.parametrize(
    ("changes", "message"), [({"shape": "continuous"}, "no blocks"), ({"M": [8, 9]}, "array")]
)
def test_designs_that_do_not_convert(changes, message):
    with pytest.raises(hx.InputError, match=message):
        hx.Blocks.from_design(hx.Design(**{"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2} | changes))


def wedges():
    """Sixteen touching wedges of unequal depth."""
    azimuth, slant = 2 * np.pi * np.arange(16) / 16, 1 + 1j * np.tan(np.pi / 16)
    inner, outer = np.full(16, 0.043), 0.06 + 0.012 * np.cos(azimuth)
    corners = np.stack(
        [inner * slant.conjugate(), outer * slant.conjugate(), outer * slant, inner * slant], -1
    )
    return to_pairs(np.exp(1j * azimuth)[:, None] * corners), to_pairs(1.2 * np.exp(3j * azimuth))


@pytest.mark.parametrize("decimals", range(5, 13))
def test_touching_blocks_may_have_rounded_corners(decimals):
    vertices, remanence = wedges()
    found = hx.multipoles(hx.Blocks(vertices=np.round(vertices, decimals), remanence=remanence))
    assert found.main_field == pytest.approx(0.302094, abs=1e-6 + 10.0 ** (1 - decimals))
    pushed = np.round(vertices, decimals) + 1e-4 * np.eye(16)[0, :, None, None] * np.array([0, 1])
    with pytest.raises(hx.InputError, match="Blocks 0 and 1 overlap"):
        hx.Blocks(vertices=pushed, remanence=remanence)


def test_blocks_collide_only_where_they_also_meet_along_z():
    pair = blocks_of(0.01 + SQUARE, 0.01 + SQUARE, length=[0.004, 0.002], z=[0, 0.003])
    assert pair.replace(length=0.003).length == 0.003
    with pytest.raises(hx.InputError, match=r"Blocks 0 \(top\) and 1 \(end\) overlap"):
        pair.replace(z=[0, 0.0029], ids=["top", "end"])


def test_the_checks_of_many_blocks_find_one_overlap():
    x, y, z = (a.ravel() for a in np.mgrid[3:28, -10:10, :20])
    vertices = to_pairs(0.004 * (x + 1j * y)[:, None] + SQUARE)
    wall = hx.Blocks(vertices=vertices, easy_axis=0.0 * x, z=0.004 * z, length=0.004, grade="N42")
    assert np.asarray(wall.remanence)[9999].tolist() == [1.3, 0]
    shifted = 0.004 * z + 1e-4 * (np.arange(10_000) == 9001)
    with pytest.raises(hx.InputError, match="Blocks 9001 and 9002 overlap"):
        wall.replace(z=shifted)
    with pytest.raises(hx.InputError, match="limits are 100,000 blocks"):
        hx.Blocks(vertices=np.zeros((100_001, 3, 2)), easy_axis=np.zeros(100_001))
    few = jax.tree.map(lambda x: x[8800:9100] if np.ndim(x) else x, wall)
    moved = few.unchecked({**few.given, "each.z": shifted[8800:9100]})
    assert [bool(are_buildable(blocks)) for blocks in jax.device_put((few, moved))] == [True, False]


@pytest.mark.parametrize(
    "extras", [{}, {"grade": "N42", "length": [1e-3, 2e-3, 3e-3], "ids": ["=a", "ü", "07"]}]
)
def test_blocks_are_saved_exactly(odd, tmp_path, extras):
    blocks = odd.replace(**extras, k=3)
    hx.save(blocks, tmp_path / "blocks.toml")
    for copy in (hx.load(tmp_path / "blocks.toml").design, hx.Blocks(**blocks.to_dict())):
        np.testing.assert_equal(jax.device_get(copy.to_dict()), jax.device_get(blocks.to_dict()))
