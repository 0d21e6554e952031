"""The sums over rings of rigid blocks, by routes that know no selection rule."""

import jax
import jax.numpy as jnp
import magpylib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import halbax as hx
from tests.oracles import fem, quadrature

SHAPES = ("trapezoid", "cube", "arc")
ERRORS = ("direct_error", "image_error", "total_error")
ORDERS = 320
# The plain case; families that meet; orders below the main one; both; and many blocks.
COUNTS = [(8, 2), (3, 2), (4, 3), (6, 4), (5, 8), (3, 6), (7, 13), (4, 7), (25, 2), (33, 5)]


def corner_radius(shape, r_i, r_o, M, fill=1.0, **_):
    if shape == "cube":
        return np.hypot(r_o, (r_o - r_i) / 2)
    return r_o / np.cos(fill * np.pi / M) if shape == "trapezoid" else r_o


def random_rings(shape, M, k, rng):
    """From micrometres to metres and from very thin to touching, half of them on their shield."""
    size = len(M)
    r_i = 10 ** rng.uniform(-6, 0.5, size)
    share = np.where(rng.random(size) < 0.4, 1.0, 10 ** rng.uniform(-4, 0, size))
    widest = 2 * np.tan(np.pi / M) if shape == "cube" else 1.5
    values = {"r_i": r_i, "r_o": r_i * (1 + share * widest), "M": M, "k": k}
    if shape != "cube":
        # Full blocks of some counts have no main field.
        is_full = (rng.random(size) < 0.5) & ((k - (shape == "trapezoid")) % M != 0)
        values["fill"] = np.where(is_full, 1.0, rng.uniform(0.05, 1, size))
    gap = np.where(rng.random(size) < 0.5, 0, rng.uniform(0, 0.5, size))
    return values | {
        "R": corner_radius(shape, **values) * (1 + gap),
        "r_ref": r_i * np.where(rng.random(size) < 0.6, 0.9, rng.uniform(0.3, 0.9, size)),
        "psi": rng.normal(size=size),
        "Br": rng.uniform(0.5, 1.5, size),
    }


@pytest.fixture(scope="module", params=SHAPES)
def rings(request):
    """A shape, the values of 400 rings that begin with COUNTS, and their multipoles."""
    rng = np.random.default_rng(8)
    drawn = np.column_stack([rng.integers(3, 34, 390), rng.integers(2, 8, 390)])
    values = random_rings(request.param, *np.vstack([COUNTS, drawn]).T, rng)
    found = hx.multipoles(hx.Design(shape=request.param, **values), ORDERS)
    return request.param, values, jax.device_get(found)


def test_reference(reference):
    for shape in SHAPES:
        cases = [case for case in reference["rigid"] if case["design"]["shape"] == shape]
        designs = [{"psi": 0.0, "fill": 1.0} | case["design"] for case in cases]
        columns = {name: [design[name] for design in designs] for name in designs[0]}
        design = hx.Design(**columns | {"shape": shape})
        found, metrics = hx.multipoles(design, len(cases[0]["direct"])), hx.metrics(design)
        for index, case in enumerate(cases):
            limit = 1e-13 * case["metrics"]["main_field"]
            for family in ("direct", "image"):
                expected = np.array(case[family]) @ [1, 1j]
                np.testing.assert_allclose(getattr(found, family)[index], expected, 0, limit)
            for name, expected in case["metrics"].items():
                np.testing.assert_allclose(metrics[name][index], expected, rtol=1e-6)


def test_sums_against_quadrature_block_by_block(rings):
    shape, values, found = rings
    for index in range(len(COUNTS)):
        one = {name: x[index] for name, x in values.items()}
        ring = quadrature.ring(shape, **one, points=96 if one["M"] < 9 else 32)
        # Rounding in the sum is relative to a single block's field.
        limit = 1e-11 * np.abs(ring.dipoles / ring.z**2).sum()
        np.testing.assert_allclose(found.direct[index, :40], ring.direct(40), rtol=0, atol=limit)
        np.testing.assert_allclose(found.image[index, :40], ring.image(40), rtol=0, atol=limit)
        main = abs(ring.total(40)[one["k"] - 2])
        np.testing.assert_allclose(found.main_field[index], main, rtol=0, atol=limit)


def test_sums_near_order_200_against_mpmath(rings):
    shape, values, found = rings
    for index in (2, 4):  # families that meet, and orders below the main one
        one = {name: x[index].item() for name, x in values.items()}
        M, k, alpha = one["M"], one["k"], one.get("fill", 1) * np.pi / one["M"]
        azimuth = 2 * np.pi * np.arange(M) / M
        remanence = one["Br"] * np.exp(1j * (one["psi"] + k * azimuth))
        lengths = [one[name] for name in ("r_i", "r_o", "R", "r_ref")]
        for family, terms in enumerate((found.direct[index], found.image[index])):
            m = np.flatnonzero(terms[: 200 + M])[-1].item()
            integral = float(quadrature.block_integrals(shape, m, *lengths, alpha)[family])
            turned = remanence * np.exp(-1j * (m + 2) * azimuth)
            if family:
                turned = np.conj(remanence * np.exp(1j * m * azimuth))
            assert m >= 200
            expected = (m + 1) / (2 * np.pi) * integral * turned.sum()
            np.testing.assert_allclose(terms[m], expected, rtol=1e-8)


def errors_of(found, k):
    is_error = np.arange(ORDERS) != k[:, None] - 2
    families = found.direct, found.image, found.total
    return [
        1e4 * np.hypot.reduce(np.abs(x) * is_error, axis=1) / found.main_field for x in families
    ]


def test_errors_converge_up_to_nine_tenths_of_the_bore(rings):
    shape, values, found = rings
    # The fewest blocks in a batch set its number of terms. Small cubes converge the slowest.
    for fewest in (3, 20) if shape == "cube" else (3,):
        chosen = values["M"] >= fewest
        design = hx.Design(shape=shape, **{name: x[chosen] for name, x in values.items()})
        metrics = hx.metrics(design, ERRORS)
        for name, expected in zip(ERRORS, errors_of(found, values["k"]), strict=True):
            np.testing.assert_allclose(metrics[name], expected[chosen], rtol=1e-6, err_msg=name)


@pytest.mark.parametrize("shape", SHAPES)
def test_gradients_with_traced_counts_also_in_contact(shape):
    @jax.jit
    @jax.value_and_grad
    def evaluate(x, M, k):
        design = hx.Design(shape=shape, **x, M=M, k=k)
        metrics = hx.metrics(design, ["main_field", "image_error", "total_error"])
        return jnp.log(jnp.stack(list(metrics.values()))) @ jnp.array([1.0, 0.3, 0.7])

    for (M, k), r_i in zip([(8, 2), (4, 3), (5, 8)], (1e-6, 0.01, 2.0), strict=True):
        x = {"r_i": r_i, "r_o": r_i * (1 + 2 * np.tan(np.pi / M)), "r_ref": 0.8 * r_i, "psi": 0.3}
        x |= {} if shape == "cube" else {"fill": 1.0}
        x["R"] = float(corner_radius(shape, M=M, **x))
        value, gradient = evaluate(x, M, k)
        for name, start in x.items():
            # Blocks touch each other and the shield, so only one side of each value is possible.
            step = start * (1e-6 if name in ("r_i", "R") else -1e-6)
            near, far = (evaluate(x | {name: start + n * step}, M, k)[0] for n in (1, 2))
            slope = (4 * near - far - 3 * value) / (2 * step)
            assert np.isfinite(slope)
            np.testing.assert_allclose(gradient[name] * start, slope * start, rtol=1e-6, atol=1e-7)


def test_float32_stays_float32_and_keeps_its_digits():
    values = {"r_i": 0.010, "r_o": [0.01001, 0.013], "R": 0.016, "M": [8, 24], "k": [2, 3]}
    single = {name: np.array(x, np.float32) for name, x in values.items()}
    found = hx.metrics(hx.Design(**single), ["main_field", *ERRORS])
    assert {x.dtype for x in found.values()} == {np.dtype(np.float32)}
    double = hx.metrics(hx.Design(**{n: x.astype(float) for n, x in single.items()}), list(found))
    for name, expected in double.items():
        np.testing.assert_allclose(found[name], expected, rtol=2e-5)


@pytest.mark.parametrize("shape", [*SHAPES, "rotated_cube", "continuous"])
def test_multipoles_of_a_float32_design_are_complex64(shape):
    values = {"r_i": 0.010, "r_o": 0.013, "R": 0.016, "M": 8, "k": 2}

    def multipoles(values):
        return hx.multipoles(hx.Design(shape=shape, **values))

    found = jax.eval_shape(multipoles, jax.tree.map(np.float32, values))
    assert found.direct.dtype == found.image.dtype == np.complex64
    assert found.main_field.dtype == np.float32


def test_many_blocks_tend_to_the_continuous_ring_which_has_no_image():
    values = {"r_i": 0.010, "r_o": 0.020, "R": 0.020, "k": 3, "psi": 0.5}
    found = hx.multipoles(hx.Design(shape="continuous", **values))
    ring = quadrature.ring("arc", M=2000, points=12, **values)
    np.testing.assert_allclose(found.direct, ring.direct(24), rtol=1e-5, atol=1e-13)
    np.testing.assert_allclose(ring.image(24), 0, atol=1e-13)
    assert not np.any(found.image)


@pytest.mark.parametrize("shape", ["trapezoid", "cube", "rotated_cube"])
def test_long_magnets_in_magpylib(shape):
    values = {"r_i": 0.020, "r_o": 0.028, "M": 8, "k": 2, "Br": 1.0}
    outlines, remanence = fem.ring(shape, **values)
    ends, magnets = (-20.0, 20.0), []
    for corners, Br in zip(outlines, remanence, strict=True):
        if shape == "trapezoid":
            points = [(z.real, z.imag, end) for z in corners for end in ends]
            magnet = magpylib.magnet.TriangularMesh.from_ConvexHull(
                points=points, polarization=(Br.real, Br.imag, 0), check_selfintersecting="skip"
            )
        else:
            centre, edge = corners.mean(), corners[1] - corners[0]
            own = Br * abs(edge) / edge
            magnet = magpylib.magnet.Cuboid(
                position=(centre.real, centre.imag, 0),
                orientation=Rotation.from_rotvec([0, 0, np.angle(edge)]),
                dimension=(abs(edge), abs(edge), 2 * ends[1]),
                polarization=(own.real, own.imag, 0),
            )
        magnets.append(magnet)
    circle = 0.010 * np.exp(2j * np.pi * np.arange(64) / 64)
    B = magpylib.getB(
        magnets, np.column_stack([circle.real, circle.imag, 0 * circle.real]), sumup=True
    )
    # The shield does not enter `direct`; with it, these share their compiled programs.
    found = hx.multipoles(hx.Design(shape=shape, r_ref=0.010, R=0.032, **values))
    np.testing.assert_allclose(found.direct, np.fft.fft(B @ [1, -1j, 0])[:24] / 64, 0, 1e-8)
