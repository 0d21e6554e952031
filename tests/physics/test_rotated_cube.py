"""Cubes that are turned bodily, against quadrature and against their corners one by one."""

import math

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

import halbax as hx
from halbax.formulas import rotated_cube
from tests.oracles import fem, quadrature

ERRORS = ("direct_error", "image_error", "total_error")
ORDERS = 240


def ring(**values):
    return hx.Design(shape="rotated_cube", **values)


def outlines(r_i, r_o, M, k, psi):
    return fem.ring("rotated_cube", r_i, r_o, int(M), k, psi=psi)[0]


def distance_from_origin(squares):
    edge = np.roll(squares, -1, axis=-1) - squares
    return np.abs(squares + np.clip((-squares / edge).real, 0, 1) * edge).min()


def any_overlap(squares):
    """Whether some pair has no separating axis, among all pairs."""
    edges = np.diff(squares[:, :3], axis=1)
    shadows = (squares[None, None] * edges.conj()[:, :, None, None]).real  # owner, edge, square
    low, high = shadows.min(axis=-1), shadows.max(axis=-1)
    own = np.arange(len(squares))
    apart = ((low >= high[own, :, own][..., None]) | (high <= low[own, :, own][..., None])).any(1)
    return not (apart | apart.T | np.eye(len(squares), dtype=bool)).all()


@pytest.fixture(scope="module")
def geometries():
    rng = np.random.default_rng(5)
    M, k = rng.integers(3, 41, 400).astype(float), rng.integers(2, 9, 400).astype(float)
    psi = np.where(
        rng.random(400) < 0.3, rng.integers(-4, 4, 400) * np.pi / 4, rng.normal(size=400)
    )
    side = rng.uniform(0.2, 1.1, 400) * np.sin(np.pi / M)
    return 1 - side / 2, 1 + side / 2, M, k, psi


def test_corner_and_bore_are_those_of_the_extreme_cube(geometries):
    squares = [outlines(*one) for one in zip(*geometries, strict=True)]
    corners, bores = [np.abs(z).max() for z in squares], list(map(distance_from_origin, squares))
    np.testing.assert_allclose(rotated_cube.corner_radius(*geometries), corners, rtol=1e-13)
    np.testing.assert_allclose(rotated_cube.bore_radius(*geometries), bores, rtol=1e-13)


def test_cubes_begin_to_overlap_where_crowding_is_one(geometries):
    touching = (geometries[1] - geometries[0]) / np.asarray(rotated_cube.crowding(*geometries))
    for side, *rest in zip(touching, *geometries[2:], strict=True):
        for factor, expected in ((1 - 1e-9, False), (1 + 1e-9, True)):
            half = factor * side / 2
            assert any_overlap(outlines(1 - half, 1 + half, *rest)) is expected


@pytest.mark.parametrize("bad", [np.nan, np.inf, -3.0, 0.0, 7.5, 1e30])
def test_impossible_counts_end(geometries, bad):
    r_i, r_o, M, k, psi = geometries
    for counts in ((np.full_like(M, bad), k), (M, np.full_like(k, bad))):
        corner = np.asarray(rotated_cube.corner_radius(r_i, r_o, *counts, psi))
        assert np.all(corner >= r_o)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"M": 15}, "overlap"), ({"R": 0.029}, "through the shield"), ({"r_ref": 0.019}, "bore")],
)
def test_what_suits_the_papers_cubes_may_not_suit_turned_ones(change, message):
    values = {"r_i": 0.020, "r_o": 0.028, "R": 0.032, "M": 8, "k": 2, "r_ref": 0.010} | change
    hx.Design(shape="cube", **values)
    with pytest.raises(hx.InputError, match=message):
        ring(**values)


def test_reference(reference):
    for case in reference["rotated"]:
        design, scale = hx.Design(**case["design"]), case["metrics"]["main_field"]
        found = hx.multipoles(design, len(case["direct"]))
        for family in ("direct", "image"):
            expected = np.array(case[family]) @ [1, 1j]
            np.testing.assert_allclose(getattr(found, family), expected, atol=1e-13 * scale)
        metrics = hx.metrics(design)
        for name, expected in case["metrics"].items():
            assert metrics[name] == pytest.approx(expected, rel=1e-9)


@pytest.fixture(scope="module")
def rings():
    """From tiny to touching cubes, with r_ref up to 0.9 of the bore, in real shields."""
    rng = np.random.default_rng(11)
    counts = [(3, 2), (4, 2), (4, 3), (5, 2), (6, 4), (7, 9), (8, 2), (8, 3), (12, 4), (15, 6)]
    counts += [(16, 2), (17, 3), (24, 7), (31, 2), (32, 9), (32, 17)]
    M, k = np.array(2 * counts, float).T
    psi = rng.normal(size=M.size)
    touching = 0.1 / np.asarray(rotated_cube.crowding(0.95, 1.05, M, k, psi))
    side = touching * np.where(np.arange(M.size) < len(counts), 1, rng.uniform(0.01, 0.5, M.size))
    side = np.minimum(side, 1)
    values = {"r_i": 1 - side / 2, "r_o": 1 + side / 2, "M": M, "k": k, "psi": psi}
    corner = np.asarray(rotated_cube.corner_radius(**values))
    return values | {
        "r_ref": 0.9 * np.asarray(rotated_cube.bore_radius(**values)),
        "R": corner * rng.choice([1, 1.2], M.size),
        "thickness": 0.05 * corner,
        "mu_shield": np.full(M.size, 300.0),
    }


@pytest.fixture(scope="module")
def spectra(rings):
    return jax.device_get(hx.multipoles(ring(**rings), ORDERS))


def test_every_order_against_quadrature(rings, spectra):
    for index, scale in enumerate(spectra.main_field):
        values = {name: x[index] for name, x in rings.items()}
        expected = quadrature.ring("rotated_cube", **values, points=96 if values["M"] < 9 else 32)
        for family in ("direct", "image"):
            found, wanted = getattr(spectra, family)[index, :100], getattr(expected, family)(100)
            np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-11 * scale)


def test_forbidden_orders_are_exactly_zero(rings, spectra):
    m, k = np.arange(ORDERS), rings["k"].astype(int)[:, None]
    step = np.gcd(rings["M"].astype(int)[:, None], 4 * (k - 1))
    assert not spectra.direct[(m - k + 2) % step != 0].any()
    assert not spectra.image[(m + k) % step != 0].any()


def test_errors_have_converged(rings, spectra):
    metrics = hx.metrics(ring(**rings), ERRORS)
    is_error = np.arange(ORDERS) != rings["k"][:, None] - 2
    for name, terms in zip(ERRORS, (spectra.direct, spectra.image, spectra.total), strict=True):
        expected = 1e4 * np.linalg.norm(terms * is_error, axis=1) / spectra.main_field
        np.testing.assert_allclose(metrics[name], expected, rtol=1e-6)


def exact_terms(r_i, r_o, R, r_ref, M, k, psi, m):
    """The direct and the image c_m, from all corners, with digits to spare for the cancellation."""
    with mp.workdps(250):
        r_i, r_o, R, r_ref = map(mp.mpf, (r_i, r_o, R, r_ref))
        direct = image = 0
        for j in range(M):
            turn = mp.expjpi(mp.mpf(2 * j) / M)
            axis = mp.expj(psi) * turn**k
            for v in range(4):
                z = (r_i + r_o) / 2 * turn + (r_o - r_i) / 2 * axis * (1 + 1j) * 1j**v
                weight = (-1) ** v / (2j * mp.pi * axis)
                direct += weight * (r_ref / z) ** m / m
                image += weight * z ** (m + 2) / (m + 2) * r_ref**m / R ** (2 * m + 2)
        return complex(direct), complex(image).conjugate()


def test_tiny_terms_of_large_rings_keep_their_digits():
    values = {"r_i": 0.145, "r_o": 0.150, "R": 0.170, "r_ref": 0.05, "k": 2, "psi": 0.3}
    counts, orders = (50, 128), (2, 4, 24, 48, 70, 126, 128)
    found = hx.metrics(ring(**values, M=np.array(counts)), ["main_field", "image_error"])
    for index, M in enumerate(counts):
        arguments = [values[name] for name in ("r_i", "r_o", "r_ref")]
        direct, image = rotated_cube.ring(np.arange(140.0), *arguments, float(M), 2.0, 0.3)
        image = np.asarray(image) * (values["r_o"] / values["R"]) ** (2 * np.arange(140) + 2)
        for m in orders:
            expected = exact_terms(**values, M=M, m=m)
            np.testing.assert_allclose([direct[m], image[m]], expected, rtol=1e-10, atol=1e-230)
        expected = 1e4 * math.hypot(*np.abs(image)) / found["main_field"][index]
        np.testing.assert_allclose(found["image_error"][index], expected, rtol=1e-9)
    assert 0 < found["image_error"][1] < 1e-60


def test_gradients_with_traced_counts():
    names = ("r_i", "r_o", "R", "r_ref", "psi")

    def outputs(x, M, k):
        design = ring(**dict(zip(names, x, strict=True)), M=M, k=k)
        metrics = hx.metrics(design, ["main_field", "image_error", "total_error", "clearance"])
        return jnp.log(jnp.stack(list(metrics.values()))) @ jnp.array([1.0, 0.3, 0.7, 0.5])

    evaluate = jax.jit(jax.value_and_grad(outputs))
    for M, k, r_o in ((4, 3, 1.8), (9, 2, 1.5), (50, 2, 1.08)):
        x = np.array([1.0, r_o, 2.2, 0.6, 0.2])
        steps = 1e-6 * np.eye(5)
        slopes = [(evaluate(x + h, M, k)[0] - evaluate(x - h, M, k)[0]) / 2e-6 for h in steps]
        np.testing.assert_allclose(evaluate(x, M, k)[1], slopes, rtol=1e-6, atol=1e-8)
    # Cubes that overlap, and more cubes than a traced M is sized for.
    assert np.isnan(evaluate(np.array([1.0, 1.5, 2.2, 0.6, 0.2]), 50, 2)[0])
    assert np.isnan(evaluate(np.array([1.0, 1.01, 2.2, 0.6, 0.2]), 200, 2)[0])
