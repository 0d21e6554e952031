"""`random_error` against errors propagated through quadrature, one at a time."""

import jax
import numpy as np
import pytest

import halbax as hx
from tests.oracles import quadrature

SIGMAS = {"sigma_Br": 0.01, "sigma_angle": 0.02, "sigma_position": 5e-5, "sigma_shield": 2e-4}
ORDERS = 40
COUNTS = [(8, 2), (4, 3), (5, 7), (6, 2), (17, 3), (24, 2)]  # families meet; orders below the main
SHIELDS = {
    "trapezoid": {"R": 0.036, "thickness": 1e-3, "mu_shield": 40.0, "fill": 0.9},
    "arc": {"R": 0.025, "fill": 0.8},
    "cube": {},
    "rotated_cube": {"R": 0.026, "thickness": 1e-3, "mu_shield": 40.0},
}


def propagated(values, name):
    """The rms that one kind of error adds, by central differences in each of its variables."""
    ring, main = quadrature.ring(**values, points=16), values["k"] - 2
    each_block, step = np.eye(values["M"]), 1e-3 * SIGMAS[name]
    ways = {
        "sigma_Br": [lambda x, e=e: ring.misbuilt(factors=1 + x * e) for e in each_block],
        "sigma_angle": [lambda x, e=e: ring.misbuilt(np.exp(1j * x * e)) for e in each_block],
        "sigma_position": [
            lambda x, e=e: ring.misbuilt(shifts=x * e) for e in [*each_block, *1j * each_block]
        ],
        "sigma_shield": [lambda x, e=e: ring.misbuilt(shield_shift=x * e) for e in (1, 1j)],
    }[name]
    part = quadrature.Ring.image if name == "sigma_shield" else quadrature.Ring.total
    slopes = [(part(way(step), ORDERS) - part(way(-step), ORDERS)) / 2e-3 for way in ways]
    return 1e4 * np.linalg.norm(np.delete(slopes, main, axis=1)) / abs(ring.total(ORDERS)[main])


def test_reference(reference):
    for case in reference["spread"]:
        found = hx.metrics(hx.Design(**case["design"]), "random_error")["random_error"]
        assert found == pytest.approx(case["metrics"]["random_error"], rel=1e-6)


@pytest.mark.parametrize("shape", SHIELDS)
def test_each_kind_alone_and_all_together(shape):
    values = {"shape": shape, "r_i": 0.020, "r_o": 0.0235, "psi": 0.4, **SHIELDS[shape]}
    names = [name for name in SIGMAS if "R" in values or name != "sigma_shield"]
    weights = np.vstack([np.eye(len(names)), np.ones(len(names))])
    sigmas = {name: SIGMAS[name] * column for name, column in zip(names, weights.T, strict=True)}
    M, k = np.array(COUNTS).T[..., None]
    found = hx.metrics(hx.Design(**values, M=M, k=k, **sigmas), "random_error")["random_error"]
    for row, (M, k) in zip(np.asarray(found), COUNTS, strict=True):
        alone = [propagated(values | {"M": M, "k": k}, name) for name in names]
        np.testing.assert_allclose(row, [*alone, np.linalg.norm(alone)], rtol=1e-5, atol=1e-8)


def test_gradients_also_where_there_is_no_error():
    start = {"r_i": 0.010, "r_o": 0.020, "R": 0.029, "psi": 0.3, "r_ref": 0.006, **SIGMAS}

    @jax.jit
    @jax.value_and_grad
    def evaluate(values):
        return hx.metrics(hx.Design(M=4, k=3, **values), "random_error")["random_error"]

    gradient = evaluate(start)[1]
    for name, x in start.items():
        up, down = (evaluate(start | {name: x * factor})[0] for factor in (1 + 1e-5, 1 - 1e-5))
        assert gradient[name] == pytest.approx(float(up - down) / (2e-5 * x), rel=1e-5)

    value, gradient = evaluate(start | dict.fromkeys(SIGMAS, 0.0))
    assert value == 0
    assert not np.any(list(gradient.values()))


@pytest.mark.parametrize("shape", SHIELDS)
def test_float32_stays_float32(shape):
    values = {"r_i": 0.020, "r_o": 0.0235, "R": 0.036, "M": 8, "k": 2, **SIGMAS}

    def metrics(values):
        return hx.metrics(hx.Design(shape=shape, **values), ["random_error", "total_error"])

    found = jax.eval_shape(metrics, jax.tree.map(np.float32, values))
    assert {x.dtype for x in found.values()} == {np.dtype(np.float32)}


@pytest.mark.slow
def test_permeable_magnets_are_within_half_a_percent():
    sigmas = {name: SIGMAS[name] for name in ("sigma_Br", "sigma_angle", "sigma_position")}
    design = hx.Design(
        shape="cube", r_i=0.0125, r_o=0.020, R=0.022, M=8, k=2, mu_magnet=1.05, **sigmas
    )
    blocks = hx.Blocks.from_design(design)
    vertices, Br = np.asarray(blocks.vertices), np.asarray(blocks.remanence)

    @jax.jit
    def total(vertices, remanence):
        return hx.multipoles(blocks.replace(vertices=vertices, remanence=remanence), 16).total

    drawn, variance = total(vertices, Br), 0
    for one in 1e-4 * np.eye(8)[..., None]:
        changes = [
            (0, one * sigmas["sigma_Br"] * Br),
            (0, one * sigmas["sigma_angle"] * Br[:, ::-1] * [-1, 1]),
            *((one[..., None] * sigmas["sigma_position"] * axis, 0) for axis in np.eye(2)),
        ]
        for shift, change in changes:
            slope = np.asarray(total(vertices + shift, Br + change) - drawn) / 1e-4
            variance += np.sum(np.abs(slope[1:]) ** 2)
    expected = 1e4 * np.sqrt(variance) / abs(drawn[0])
    found = hx.metrics(design, "random_error")["random_error"]
    np.testing.assert_allclose(found, expected, rtol=5e-3)

    result = hx.tolerance(design)
    np.testing.assert_allclose(result.random_error, expected, rtol=1e-2)
    np.testing.assert_allclose(result.main_field_mean, abs(drawn[0]), rtol=1e-3)
    np.testing.assert_allclose(result.nominal[6], 1e4 * abs(drawn[6] / drawn[0]), atol=0.05)


def test_it_needs_errors_and_blocks():
    ring = {"r_i": 0.010, "r_o": 0.020, "k": 2}
    with pytest.raises(hx.InputError, match="sigma_Br"):
        hx.metrics(hx.Design(**ring, M=8), "random_error")
    with pytest.raises(hx.InputError, match="needs blocks"):
        hx.metrics(hx.Design(**ring, shape="continuous", sigma_Br=0.01), "random_error")
