"""One ring's figures, wanted orders and alignment, against the field on a circle."""

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._metrics.multipoles import staged_multipoles
from halbax._metrics.profile import staged_profile
from halbax._metrics.staged import Staged
from halbax._physics.parts import part_of

pytestmark = pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")

LENS = {"r_i": 0.006, "r_o": 0.0111, "length": 0.04, "M": 8, "k": 3, "Br": 1.07, "r_ref": 0.004}
DOUBLET = [{"z": -0.0275, "psi": -np.pi / 2}, {"z": 0.0275, "psi": np.pi / 2}]
NESTED = [
    {"r_i": 0.02, "r_o": 0.026, "k": 3, "psi": -np.pi / 2},
    {"r_i": 0.029, "r_o": 0.036, "k": 2, "psi": np.pi / 2},
]
SHARED = {"M": 8, "Br": 1.2, "r_ref": 0.012}


def on_circle(magnet, centre=0j, turn=0.0):
    """B_n + i·A_n in a frame at `centre`, turned anticlockwise, from the field alone."""
    z = centre + float(magnet.r_ref) * np.exp(1j * (turn + 2 * np.pi * np.arange(128) / 128))
    B = np.asarray(hx.field(magnet, np.column_stack([z.real, z.imag])))
    return np.fft.fft((B[:, 1] + 1j * B[:, 0]) * np.exp(1j * turn))[:64] / 128


def test_a_doublet_is_two_lenses_and_has_no_errors_of_its_own():
    doublet, lens = hx.Stack(DOUBLET, **LENS), hx.Design(**LENS, psi=-np.pi / 2)
    names = ["strength", "integrated_strength", "total_error"]
    alone = jax.device_get(hx.metrics(lens, names))
    found = hx.metrics(doublet, [f"ring2.{x}" for x in names] + ["ring1.normal2", "total_error"])
    for name in names:
        assert found[f"ring2.{name}"] == pytest.approx(alone[name], rel=1e-6)
    assert found["ring1.normal2"] == pytest.approx(alone["integrated_strength"], rel=1e-9)
    assert np.isnan(found["total_error"])
    assert [x.code for x in found.warnings] == ["main-order-cancels"]
    poles = jax.device_get(hx.multipoles(doublet))
    assert poles.main_field == 0
    assert np.isnan(poles.b).all()


def test_the_parts_of_a_mirrored_ring_lie_on_their_own_sides():
    stack = hx.Stack([DOUBLET[1] | {"mirror": True}, DOUBLET[0] | {"z": 0.08}], **LENS)
    staged, z = Staged(stack), np.array([-0.0275, 0.0275])
    here, image, both = (part_of(stack, staged.discretisation.counts, 0, x) for x in (1, -1, 0))
    profiles = [np.asarray(staged_profile(staged, z, part)) for part in (here, image, both)]
    assert profiles[0] == pytest.approx(profiles[1][::-1])
    assert profiles[0][1] > 100 * abs(profiles[0][0])
    assert profiles[2] == pytest.approx(profiles[0] + profiles[1])
    assert staged_multipoles(staged, 4, here).normal[1] < 0


@pytest.mark.parametrize(
    "extra",
    [
        pytest.param({}, id="2D"),
        pytest.param({"length": 0.02}, marks=pytest.mark.slow, id="3D"),
        pytest.param(
            {"thickness": 1e-4, "shield_material": "steel"}, marks=pytest.mark.slow, id="steel"
        ),
    ],
)
def test_the_rings_add_up_to_the_whole_with_recoil_and_a_shield(extra):
    stack = hx.Stack(NESTED, **SHARED, **extra, mu_magnet=1.1, R=0.041)
    staged = Staged(stack)
    parts = [part_of(stack, staged.discretisation.counts, i) for i in range(2)]
    first, second, whole = (
        np.asarray(staged_multipoles(staged, 24, part).total) for part in (*parts, None)
    )
    # A wall that saturates is solved again for each ring, to the tolerance of its steps.
    assert first + second == pytest.approx(whole, abs=1e-7 * abs(whole).max())
    # The dipole's field lowers or raises the inner ring's polarisation by no more than recoil does.
    assert abs(first[0]) < 0.1 * abs(whole[0])
    assert abs(second[1]) < 0.1 * abs(whole[1])


def test_wanted_orders_are_no_errors_and_units_are_against_the_first():
    for orders in ([2, 1], [1, 2]):
        stack = hx.Stack(NESTED, **SHARED, main_orders=orders)
        found = hx.metrics(stack, ["total_error", "worst_harmonic", "normal1", "normal2"])
        terms = on_circle(stack)
        errors = 1e4 * abs(terms[2:] / terms[orders[0] - 1])
        expected = np.linalg.norm(errors), errors.max(), terms[0].real, terms[1].real / 0.012
        assert list(found.values()) == pytest.approx(expected, rel=1e-6)
        assert not found.warnings
    unnamed = hx.Stack(NESTED, **SHARED)
    assert "rings-differ-in-k" in [x.code for x in hx.metrics(unnamed, "total_error").warnings]
    assert not hx.metrics(unnamed, "normal1").warnings


def test_alignment_gives_back_the_errors_of_a_ring_that_was_moved_and_rolled():
    ring = hx.Design(**SHARED, **NESTED[0])
    blocks, offset, roll = hx.Blocks.from_design(ring), 0.0006 - 0.0004j, np.exp(0.05j)

    def moved(pairs, shift=0):
        z = (np.asarray(pairs) @ [1, 1j]) * roll + shift
        return np.stack([z.real, z.imag], axis=-1)

    built = hx.Blocks(
        vertices=moved(blocks.vertices, offset),
        remanence=moved(blocks.remanence),
        k=3,
        r_ref=0.012,
        aligned=True,
    )
    names = ["total_error", "b10", "a10"]
    found, drawn = hx.metrics(built, [*names, "centre_offset"]), hx.metrics(ring, names)
    assert [found[x] for x in names] == pytest.approx(
        list(map(float, drawn.values())), rel=1e-6, abs=1e-6
    )
    assert found["centre_offset"] == pytest.approx(abs(offset), rel=1e-9)


def test_the_centre_of_one_ring_whose_image_is_a_dipole():
    ring = hx.Design(r_i=0.01, r_o=0.012, M=3, k=3, psi=-np.pi / 2, R=0.2, aligned=True)
    terms = on_circle(ring)
    roots = np.polynomial.Polynomial(terms[:20]).roots()
    centre = float(ring.r_ref) * roots[abs(roots).argmin()]
    found = hx.metrics(ring, ["centre_offset", "total_error"])
    assert found["centre_offset"] == pytest.approx(abs(centre), rel=1e-6)
    about = on_circle(ring, centre)
    assert found["total_error"] == pytest.approx(1e4 * np.linalg.norm(about[2:]) / abs(about[1]))


def test_goals_take_each_figure_in_its_own_unit():
    require = ["ring2.strength >= 100 mT", "ring1.strength >= 1 kG/cm", "skew3 <= 2 T/m2"]
    study = hx.Study(rings=NESTED, **SHARED, require=require)
    assert [r.limit for r in study.plan.goal.requirements] == [0.1, 10.0, 2.0]
    study = hx.Study(rings=DOUBLET, **LENS, require=["normal1 <= 1 T*mm", "ring1.normal2 >= 6 T"])
    assert [r.limit for r in study.plan.goal.requirements] == [1e-3, 6.0]


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("ring3.total_error", {}, "ring that does not exist: the magnet has 2"),
        ("ring0.total_error", {}, "counted from 1"),
        ("ring1.stray_field", {}, "only the whole magnet has stray_field"),
        ("ring1.total_eror", {}, "Did you mean 'total_error'"),
        ("ring2.centre_offset", {}, "a dipole has no magnetic centre"),
        ("ring1.integrated_strength", {}, "needs length"),
        ("centre_offset", {"main_orders": [2, 1]}, "is wanted too"),
        ("normal0", {}, "runs from 1"),
    ],
)
def test_a_figure_that_the_magnet_lacks_is_refused(name, values, message):
    with pytest.raises(hx.InputError, match=message):
        hx.metrics(hx.Stack(NESTED, **SHARED, **values), name)


def test_a_table_of_blocks_must_make_its_wanted_orders():
    blocks = hx.Blocks.from_design(hx.Stack(NESTED, **SHARED))
    with pytest.raises(hx.InputError, match="n = 3, which these blocks do not make"):
        hx.metrics(blocks.replace(main_orders=[2, 3]), "total_error")
    with pytest.raises(hx.InputError, match=r"needs \[\[ring\]\] tables"):
        hx.metrics(blocks, "ring1.total_error")


def test_the_loads_of_nested_dipoles_are_those_of_forces():
    rings = [NESTED[0] | {"k": 2}, NESTED[1] | {"turn": 0.3}]
    stack = hx.Stack(rings, **SHARED)
    found = jax.device_get(hx.metrics(stack, ["largest_force", "ring2.torque", "ring_gap"]))
    forces = jax.device_get(hx.forces(stack))
    assert found["largest_force"] == pytest.approx(np.linalg.norm(forces.force, axis=1).max())
    assert found["ring2.torque"] == pytest.approx(forces.rings.torque[1, 2])
    assert 0 < found["ring_gap"] < 0.003
    study = hx.Study(rings=rings, **SHARED, require=["ring2.torque <= 2 N m/m"])
    assert study.plan.goal.requirements[0].limit == 2


@pytest.mark.slow
def test_a_doublet_is_shown_and_scanned_ring_by_ring(cli, study_file):
    path = study_file(hx.Study(rings=DOUBLET, **LENS).to_toml())
    shown = cli("show", path, "--json").json
    assert shown["metrics"]["total_error"] is shown["multipoles"]["b"][1] is None
    first, second = (ring["normal2"] for ring in shown["rings"])
    assert first == pytest.approx(-second)
    lengths = LENS | {"length": [0.03, 0.04, 0.05]}
    goal = {"minimize": "magnet_volume", "require": [f"ring1.normal2 >= {0.9 * first} T"]}
    assert hx.scan(hx.Study(rings=DOUBLET, **lengths, **goal)).best[0]["length"] == 0.04
    aimless = hx.scan(hx.Study(rings=DOUBLET, **lengths))
    assert "main-order-cancels" in [caution.code for caution in aimless.warnings]
