"""`Stack` as a value, as blocks, and where its rings collide."""

import pickle

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._magnet import collisions
from halbax._magnet.prisms import prisms_of
from halbax._magnet.values import batch_shape, has, of_one_rank, row_of, with_values

SHARED = {"shape": "rotated_cube", "side": 0.01, "length": 0.01, "k": 2, "grade": "N42", "R": 0.06}
RINGS = [
    {"r_c": 0.03, "M": 8},
    {"r_c": "30 mm", "M": 10, "z": "12 mm", "phi0": 0.1, "mirror": True},
    {"shape": "trapezoid", "r_i": 0.04, "r_o": 0.05, "M": 6, "k": 3, "grade": "ferrite"},
]


@pytest.fixture(scope="module")
def stack():
    return hx.Stack(rings=RINGS, **SHARED)


def test_rings_override_what_is_shared(stack):
    first, second, third = stack.rings
    assert first == hx.Design(**SHARED, **RINGS[0], r_ref=first.r_i / 2)
    assert (third.shape, third.Br, third.side) == ("trapezoid", 0.35, pytest.approx(0.01))
    assert (second.z, getattr(stack, "ring2.z"), getattr(stack, "ring3.k")) == (0.012, 0.012, 3)
    assert (stack.mirrored, stack.k, stack.mu_magnet) == (
        (False, True, False),
        2,
        (1.05, 1.05, 1.07),
    )
    assert stack.corner_radius == pytest.approx(0.05 / np.cos(np.pi / 6))
    assert [has(stack, name) for name in ("ring1.Hcj", "Hcj", "ring4.z")] == [True, False, False]
    assert has(stack.replace(**{"ring2.sigma_Br": 0.01}), "sigma_Br")
    assert row_of(stack)["ring2.M"] == 10
    assert "ferrite" in str(stack)


def test_a_stack_is_an_immutable_value(stack, tmp_path):
    hx.save(stack, tmp_path / "stack.toml")
    copies = [hx.Stack(**stack.to_dict()), hx.load(tmp_path / "stack.toml").design]
    copies += [pickle.loads(pickle.dumps(stack)), eval(repr(stack), {"Stack": hx.Stack})]
    assert copies == [stack] * 4
    moved = stack.replace(**{"ring2.z": "20 mm", "ring1.r_i": 0.021}, mu_magnet="rigid")
    assert (moved.rings[1].z, moved.rings[0].r_o, moved.model.magnets) == pytest.approx(
        (0.02, 0.031, "rigid")
    )
    assert batch_shape(with_values(stack, **{"ring2.z": np.ones((3, 1))}, R=np.ones(2))) == (3, 2)
    assert hx.Stack([stack.rings[0].replace(R=None, r_ref=None)]).rings[0].M == 8


def test_its_blocks_are_those_of_its_rings(stack):
    first, second, third = stack.rings
    parts = [hx.Blocks.from_design(r) for r in (first, second, second.replace(z=-0.012), third)]
    blocks = hx.Blocks.from_design(stack)
    for name in ("vertices", "remanence"):
        expected = np.concatenate([getattr(part, name) for part in parts])
        np.testing.assert_allclose(getattr(blocks, name), expected, atol=1e-15)
    assert np.asarray(blocks.z).tolist() == [0] * 8 + [0.012] * 10 + [-0.012] * 10 + [0] * 6
    assert np.asarray(blocks.mu_transverse).tolist() == [1.17] * 28 + [1.2] * 6
    assert (blocks.model, blocks.length, blocks.Hcj) == (stack.model, 0.01, None)


def test_the_conversion_is_differentiable_and_pads_a_traced_count(stack):
    def measure(r_c, z, M):
        prisms = prisms_of(
            with_values(stack, **{"ring2.r_c": r_c, "ring2.z": z, "ring2.M": M}), (8, 12, 6)
        )
        centres = abs(prisms.corners.mean(axis=-1)) + abs(prisms.z)
        return (abs(prisms.remanence) * centres).sum()

    slopes = jax.jit(jax.grad(measure, (0, 1)))
    assert slopes(0.03, 0.012, 10.0) == pytest.approx((20 * 1.3, 20 * 1.3))
    assert np.isnan(slopes(0.03, 0.012, 13.0)).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ring2.z": 0.009}, r"ring1 \(.*\) and ring2 \(.*z = ±9 mm\) collide"),
        ({"ring2.z": -0.009}, "ring1 .* and ring2 .* collide"),
        ({"ring2.z": 0.004, "ring1.z": 0.1, "ring3.z": 0.2}, "ring2 .* its own mirror image"),
        ({"ring1.r_c": 0.04}, "ring1 .* and ring3 .* collide"),
        ({"R": 0.055}, "ring3: The corners of the blocks reach 57.735 mm"),
        ({"ring2.M": 30}, "ring2: M = 30 cubes"),
        ({"r_ref": 0.024}, "ring2: r_ref = 24 mm is outside the bore"),
        ({"ring2.R": 0.1}, "ring2: R belongs to the whole magnet"),
        ({"ring2.Z": 0.1}, "ring2: Unknown parameter 'Z'"),
        ({"ring2.length": -1}, "ring2.length = -1000 mm"),
        ({"ring2.mirror": "yes"}, "true or false"),
        ({"ring2.M": None}, "ring2: M is missing"),
        ({"ring4.z": 0}, "only 3 rings"),
        ({"M": 12}, "Every ring has its own M"),
        ({"length": None, "ring2.z": None}, "ring2: mirror needs length"),
        ({"length": None, "ring1.length": 1, "ring2.length": 1}, "ring3: It has no length"),
        ({"rings": []}, "from 1 to 500 rings"),
        ({"rings": RINGS[0]}, "must be a list"),
    ],
)
def test_refusals_name_the_rings(stack, changes, message):
    # Arcs are compared by their envelopes, so that these cases compile nothing.
    arcs = stack.replace(**{"ring1.shape": "arc", "ring1.r_c": 0.031})
    with pytest.raises(hx.InputError, match=message):
        arcs.replace(**changes)


def test_rings_may_touch_and_interlock():
    halves = hx.Stack([{"z": 0.005, "mirror": True}], r_i=0.01, r_o=0.02, M=8, k=2, length=0.01)
    assert len(hx.Blocks.from_design(halves).vertices) == 16
    nested = hx.Stack([{"r_i": 0.01}, {"r_i": 0.02}], side=0.01, M=8, k=2)
    assert nested.replace(fill=0.5, **{"ring2.r_i": 0.01, "ring2.phi0": np.pi / 8}).fill == 0.5
    with pytest.raises(hx.InputError, match=r"ring1 .* and ring2 .* collide"):
        nested.replace(**{"ring2.phi0": 0.01})


def test_collisions_agree_with_a_check_of_every_pair_of_blocks():
    rng, count = np.random.default_rng(0), 150
    values = {"shape": "rotated_cube", "ring2.shape": "trapezoid", "k": 2.0}
    for ring in ("ring1", "ring2"):
        values |= {
            f"{ring}.mirror": False,
            f"{ring}.r_c": rng.uniform(0.9, 1.1, count),
            f"{ring}.side": rng.uniform(0.05, 0.2, count),
            f"{ring}.M": rng.integers(3, 12, count) * 1.0,
            f"{ring}.phi0": rng.uniform(-4, 4, count),
        }
    many = hx.Stack.unchecked(values | {"ring2.fill": rng.uniform(0.05, 0.5, count)})
    many = of_one_rank(many)
    outward = with_values(jax.tree.map(np.zeros_like, many), **{"ring1.r_c": np.ones(count)})
    overlaps = jax.jit(lambda s: jax.jvp(collisions.overlaps, (s,), (outward,)))
    depth, slope = (np.asarray(x)[:, 0] for x in overlaps(many))

    def is_refused(index):
        try:
            hx.Blocks.from_design(jax.tree.map(lambda x: float(x[index]), many))
        except hx.InputError:
            return True
        return False

    clear = np.flatnonzero(abs(depth) > 1e-3)
    assert [is_refused(index) for index in clear] == (depth[clear] > 0).tolist()
    assert 20 < (depth > 0).sum() < count - 20
    moved = overlaps(jax.tree.map(lambda x, step: x + 1e-8 * step, many, outward))[0][:, 0]
    np.testing.assert_allclose((moved - depth) / 1e-8, slope, atol=1e-5)


def test_a_rings_own_grade_stands_against_shared_figures():
    rings = [{"r_i": 0.01, "r_o": 0.02}, {"r_i": 0.03, "r_o": 0.04, "grade": "ferrite"}]
    stack = hx.Stack(rings=rings, M=8, k=2, Br=1.3, mu_magnet=1.05)
    assert [(ring.Br, ring.mu_magnet) for ring in stack.rings] == [(1.3, 1.05), (0.35, 1.07)]
    assert stack.replace(mu_magnet="rigid").model.magnets == "rigid"


def test_blocks_say_that_they_keep_their_figures_in_another_grade():
    blocks = hx.Blocks.from_design(hx.Design(r_i=0.01, r_o=0.02, M=8, k=2, grade="N42"))
    with pytest.warns(hx.HalbaxWarning, match="keep their own remanence"):
        blocks.replace(temperature=60)


def test_a_shared_figure_that_no_ring_takes_is_refused_or_passed_over():
    rings = [{"r_i": 0.01, "r_o": 0.015}, {"r_i": 0.02, "r_o": 0.025, "grade": "ferrite"}]
    assert not has(hx.Stack(rings, M=8, k=2, Br=1.3, magnet_density=7500), "magnet_density")
    with pytest.raises(hx.InputError, match="Every ring has its own grade or Br"):
        hx.Stack([rings[0] | {"grade": "N42"}, rings[1]], M=8, k=2, Br=1.0)


def test_figures_per_metre_need_one_layer(stack):
    with pytest.raises(hx.InputError, match="no figure for ferrite"):
        hx.metrics(stack, "magnet_mass")
    with pytest.raises(hx.InputError, match="magnet_mass needs all blocks at one z"):
        hx.metrics(stack.replace(**{"ring3.magnet_density": 4900}), "magnet_mass")
    rings = [{"z": 0.0}, {"z": 0.02}]
    apart = hx.Stack(rings, r_i=0.01, r_o=0.02, M=8, k=2, length=0.01)
    with pytest.raises(hx.InputError, match="magnet_area needs all blocks at one z"):
        hx.metrics(hx.Blocks.from_design(apart), "magnet_area")
    assert hx.metrics(apart, "side")["side"].tolist() == 0.01


def sampled_gap(stack):
    """Between points on the outlines of blocks in different rings or at different z."""
    blocks, along = prisms_of(stack), np.linspace(0, 1, 41)
    edges = np.roll(blocks.corners, -1, axis=-1) - blocks.corners
    points = (blocks.corners[..., None] + edges[..., None] * along).reshape(len(edges), -1)
    gaps = [
        np.hypot(abs(points[i, :, None] - points[j]).min(), max(0, abs(z - other) - stack.length))
        for i, (ring, z) in enumerate(zip(blocks.ring, blocks.z, strict=True))
        for j, other in enumerate(blocks.z[:i])
        if (ring, z) != (blocks.ring[j], other)
    ]
    return min(gaps)


def test_the_gap_between_rings_is_the_least_distance_of_their_blocks():
    random = np.random.default_rng(0)
    for z in (0.0, 0.004, 0.013, 0.02):
        outer = {"r_c": 0.046, "M": 11, "z": z, "turn": random.uniform(), "psi": random.uniform()}
        stack = hx.Stack([{"r_c": 0.03, "M": 8}, outer], **SHARED)
        assert collisions.ring_gap(stack) == pytest.approx(sampled_gap(stack), rel=2e-3)
    mirrored = hx.Stack([{"r_c": 0.03, "M": 8, "z": 0.007, "mirror": True}], **SHARED)
    assert collisions.ring_gap(mirrored) == pytest.approx(0.004)

    def gap(r_c):
        return collisions.ring_gap(of_one_rank(with_values(stack, **{"ring2.r_c": r_c})))

    radii = 0.046 + np.array([-1e-7, 0, 1e-7])
    below, at, above = gap(radii)
    found = jax.jit(jax.value_and_grad(gap))(0.046)
    assert found == pytest.approx((at, (above - below) / 2e-7), rel=1e-6)
