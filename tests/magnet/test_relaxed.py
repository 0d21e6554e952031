"""What a user's own loop needs: a real M, and arrays with designs that cannot be built."""

import pickle

import jax
import numpy as np
import pytest

import halbax as hx

pytestmark = pytest.mark.filterwarnings("error::halbax.HalbaxWarning")

RING = hx.Design(r_i=0.01, r_o=0.02, R=0.024, M=8, k=2)


def image_error(design, M):
    return hx.metrics(design.replace(M=M), "image_error")["image_error"]


def test_a_fraction_of_a_block_is_refused_by_name_unless_it_is_hidden():
    for ask in (lambda: RING.replace(M=[8, 8.5]), lambda: jax.grad(image_error, 1)(RING, 8.5)):
        with pytest.raises(hx.InputError, match=r"M = 8\.5 is not allowed.*halbax\.relaxed"):
            ask()
    hidden = jax.jit(lambda M: image_error(RING, M))(np.array([8, 8.5]))
    assert np.isnan(hidden).tolist() == [False, True]


def test_a_relaxed_ring_passes_smoothly_through_the_whole_ones():
    M, step = np.arange(7, 9.01, 0.25), 1e-6
    found = hx.metrics(hx.relaxed(RING).replace(M=np.stack([M - step, M, M + step])))
    for name, (below, at, above) in jax.device_get(found).items():
        whole = [float(hx.metrics(RING.replace(M=count))[name]) for count in (7, 8, 9)]
        assert at[::4] == pytest.approx(whole, rel=1e-7), name
        assert (below + above) / 2 == pytest.approx(at, rel=1e-9), name
    below, at, above = np.asarray(found["image_error"])[:, 6]
    value, slope = jax.value_and_grad(image_error, 1)(hx.relaxed(RING), 8.5)
    assert (value, slope) == pytest.approx((at, (above - below) / (2 * step)), rel=1e-6)


def test_a_relaxed_ring_is_a_value():
    ring = hx.relaxed(RING).replace(M=8.5)
    assert pickle.loads(pickle.dumps(ring)) == jax.tree.map(lambda x: x, ring) == ring
    assert repr(ring).startswith("relaxed(Design(")
    assert hx.Study(hx.relaxed(RING)).design == RING


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grade": "N42"}, 'Recoil.* no smooth form in M. Give mu_magnet = "rigid"'),
        ({"shape": "rotated_cube", "r_o": 0.012}, '"rotated_cube" has no smooth form'),
        ({"shape": "continuous"}, '"continuous" has no smooth form'),
        ({"aligned": True}, "aligned has no smooth form"),
        ({"length": 0.02, "overhang": 0.01, "aperture": 0}, "ends has no smooth form"),
        ({"thickness": 1e-3, "bh_curve": [(0, 0), (1e3, 1)]}, "saturates has no smooth form"),
        ({"k": 5}, "M = 8 is not above 2k - 2 = 8"),
    ],
)
def test_a_design_with_no_smooth_form_is_refused(changes, message):
    for ask in (
        lambda: hx.relaxed(RING.replace(**changes)),
        lambda: hx.relaxed(RING).replace(**changes),
    ):
        with pytest.raises(hx.InputError, match=message):
            ask()


def test_a_question_with_no_smooth_form_is_refused():
    ring = hx.relaxed(RING).replace(M=8.5)
    for name, ask in {
        "harmonic7": lambda: hx.metrics(ring, "harmonic7"),
        "stray_field": lambda: hx.metrics(ring, "stray_field"),
        "field": lambda: hx.field(ring, [0, 0]),
        "multipoles": lambda: hx.multipoles(ring),
        "published.multipoles": lambda: hx.published.multipoles(ring),
        "forces": lambda: hx.forces(ring),
        "from_design": lambda: hx.Blocks.from_design(ring),
    }.items():
        with pytest.raises(hx.InputError, match=f"^{name} needs whole blocks"):
            ask()
    with pytest.raises(hx.InputError, match="takes one ring"):
        hx.relaxed(hx.Blocks.from_design(RING))


def test_a_map_is_blank_just_where_a_design_would_be_refused():
    R, M = np.array([-0.01, 0.015, 0.021, 0.024, np.nan]), np.array([2, 8, 8.5, 16])
    grid = RING.replace(strict=False).replace(R=R[:, None], M=M[None])
    values = hx.metrics(grid, "image_error")
    assert "nan" not in str(values)
    found = np.asarray(values["image_error"])
    assert np.argwhere(np.isfinite(found)).tolist() == [[2, 3], [3, 1], [3, 3]]
    assert found[3, 1] == pytest.approx(float(image_error(RING, 8)), rel=1e-7)
    with pytest.raises(hx.InputError, match="R = -10 mm is not allowed"):
        grid.replace(strict=True, M=8)


def test_one_design_that_cannot_be_built_has_no_numbers_and_no_drawing():
    design = hx.Design(**RING.replace(R=0.015, strict=False).to_dict())
    assert np.isnan(list(hx.metrics(design).values())).all()
    with pytest.raises(hx.InputError, match="through the shield"):
        hx.export.dxf(design)
    assert np.isnan(hx.metrics(design.replace(r_i=-1, length=0.02, grade="N42"))["main_field"])
    assert hx.Study(RING.replace(strict=False)).design == RING


def test_strict_false_still_refuses_what_is_no_design_and_warns_of_those_that_are():
    with pytest.raises(hx.InputError, match="k is missing"):
        hx.Design(r_i=0.01, r_o=0.02, M=8, strict=False)
    assert not hx.Stack([{"r_i": 0.01, "r_o": 0.02}] * 2, M=8, k=2, strict=False).strict
    with pytest.warns(hx.HalbaxWarning, match="Br = 12 T is above"):
        hx.metrics(RING.replace(R=0.024, Br=12, strict=False))


def test_a_callers_vmap_gives_each_design_its_own_value_and_slope(monkeypatch):
    # The first run has enough blocks for the short series, and the others have not.
    monkeypatch.setattr("halbax._metrics.batching._CHUNK", 8)
    M = np.array([6, 7, 8, 9, 10, 12, 16, 24, 3, 4, 5, 6, 8, 8, 8, 8, 6, 8.5, 8])
    k = np.array([2.0, 3] * 8 + [4, 2, 2])
    R = np.linspace(0.041, 0.045, len(M))

    def error(R, M, k):
        return hx.metrics(RING.replace(R=R, M=M, k=k), "total_error")["total_error"]

    found = jax.jit(jax.vmap(error))(R, M, k)
    expected = [np.nan if x[1] % 1 else float(error(*x)) for x in zip(R, M, k, strict=True)]
    assert np.asarray(found) == pytest.approx(expected, rel=1e-7, nan_ok=True)
    slopes = jax.grad(lambda R: jax.vmap(error, (0, None, None))(R, 4, 3).sum())(R)
    assert slopes[0] == pytest.approx(float(jax.grad(error)(R[0], 4, 3)), rel=1e-6)
