"""Endless magnets in a wall that follows its B-H curve."""

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._magnet import steel
from halbax._magnet.materials import SHIELD_MATERIALS, find_curve
from halbax._numerics import newton
from halbax._units import MU_0

pytestmark = pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")

NAMES = ["main_field", "wall_flux", "stray_field"]


@pytest.fixture(scope="module")
def saturated(shields):
    """The paper's dipole in N42, with 2 T in 0.25 mm of steel."""
    return hx.Design(**shields["saturated"][2]["design"])


def values(magnet):
    found = hx.metrics(magnet, NAMES)
    return np.array([found[name] for name in NAMES])


def complex_field(magnet, z):
    return np.asarray(hx.field(magnet, np.stack([z.real, z.imag], axis=-1))) @ [1, 1j]


def permeability(curve, B):
    """By bisection in ln H."""
    low, high = np.full_like(B, -20), np.full_like(B, 5)
    for _ in range(50):
        h = np.exp((low + high) / 2)
        is_low = h * (1 + np.asarray(steel.susceptibility(curve, jax.device_put(h**2)))) < B
        low, high = np.where(is_low, np.log(h), low), np.where(is_low, high, np.log(h))
    return B / h


@pytest.mark.parametrize("name", ["steel", "mu-metal"])
def test_a_material_follows_its_fit_and_then_saturates(name):
    fit, curve = SHIELD_MATERIALS[name].fit, find_curve({"shield_material": name})
    b = np.linspace(0.01, fit.highest, 40) / fit.Bm
    mu = 1 + (fit.mu_initial - 1 + fit.ca * b) / (1 + fit.cb * b + b**fit.n)
    # The spline moves B by under 0.1 %, and near saturation μ falls as B⁻⁹.
    np.testing.assert_allclose(permeability(curve, b * fit.Bm), mu, rtol=1e-2)
    assert np.all(np.diff(curve) >= 0)
    assert curve[-1] - curve[-20] < 0.01 * curve[-1] < 0.012 * fit.highest


@pytest.mark.parametrize("seed", range(5))
def test_a_table_passes_through_its_points(seed):
    random = np.random.default_rng(seed)
    H = np.geomspace(20, 2e5, 25) * random.uniform(0.9, 1.1, 25)
    B = MU_0 * H + random.uniform(0.5, 2.2) * H / (H + random.uniform(100, 1000))
    curve = steel.curve_of_table(((0.0, 0.0), *zip(H, B, strict=True)))
    chi = steel.susceptibility(curve, jax.device_put((MU_0 * H) ** 2))
    np.testing.assert_allclose(MU_0 * H * (1 + chi), B, rtol=2e-3)


@pytest.mark.parametrize("index", range(4))
def test_against_finite_elements(shields, index):
    case = shields["saturated"][index]
    design, expected = hx.Design(**case["design"]), np.array(case["total"]) @ [1, 1j]
    errors = values(design) / [case["metrics"][name] for name in NAMES] - 1
    assert np.all(abs(errors) < [1e-4, 0.03, 0.05])
    total = np.asarray(hx.multipoles(design, len(expected)).total)
    assert abs(total - expected)[1:].max() < 0.15e-4 * abs(expected[0])


def test_a_weak_magnet_sees_the_initial_permeability(saturated):
    weak = saturated.replace(Br=1e-6, thickness=3e-3)
    np.testing.assert_allclose(values(weak), values(weak.replace(mu_shield=200)), rtol=2e-3)


def test_a_straight_curve_is_the_linear_wall(saturated):
    straight = saturated.replace(
        shield_material=None, bh_curve=[(H, H * 500 * MU_0) for H in (1e3, 1e4)]
    )
    linear = saturated.replace(mu_shield=500)
    np.testing.assert_allclose(values(straight), values(linear), rtol=2e-3)
    z = np.array([4e-3, 21e-3j, 23.1e-3, 23.4e-3, 50e-3]) * np.exp(0.3j)
    np.testing.assert_allclose(complex_field(straight, z), complex_field(linear, z), rtol=1e-2)


def test_flux_is_conserved_through_the_wall(saturated):
    R, t = saturated.R, saturated.thickness
    nodes, weights = np.polynomial.legendre.leggauss(200)
    spokes, radii = np.exp(1j * np.array([0.2, 1.3])), R + t * (nodes + 1) / 2
    through = (complex_field(saturated, np.outer(spokes, radii)) / spokes[:, None]).imag @ weights
    around = np.exp(1j * (0.2 + 1.1 * (nodes + 1) / 2))
    entering, leaving = (
        r * (complex_field(saturated, r * around) / around).real @ weights * 1.1
        for r in (R - 1e-9, R + t + 1e-9)
    )
    assert t * np.diff(through)[0] == pytest.approx(entering - leaving, rel=1e-4)


def test_a_solve_that_does_not_converge_gives_no_number(saturated, monkeypatch):
    monkeypatch.setattr(newton, "_MOST_STEPS", 2)
    rigid = hx.Design(
        **{n: saturated.given[n] for n in ("r_i", "r_o", "M", "k", "R", "thickness")},
        shield_material="steel",
        resolution=2,  # so that no other test shares the programs, which give up early
    )
    with pytest.raises(hx.InputError, match="saturating shield has not converged"):
        hx.metrics(rigid, ["wall_flux"])


@pytest.mark.slow
def test_gradients_against_finite_differences(saturated):
    gradient = jax.grad(lambda d: hx.metrics(d, ["stray_field"])["stray_field"])(saturated)
    for name in ("R", "thickness", "r_o", "Br"):
        value = getattr(saturated, name)
        up, down = (values(saturated.replace(**{name: value * (1 + s)}))[2] for s in (1e-4, -1e-4))
        assert getattr(gradient, name) == pytest.approx((up - down) / (2e-4 * value), rel=1e-3)


@pytest.mark.slow
def test_an_array_gives_what_its_designs_give(saturated):
    walls = np.array([0.25e-3, 0.6e-3, 3e-3])
    together = jax.jit(jax.vmap(lambda t: hx.metrics(saturated.replace(thickness=t), NAMES)))(walls)
    for j, t in enumerate(walls):
        alone = values(saturated.replace(thickness=t))
        np.testing.assert_allclose([together[name][j] for name in NAMES], alone, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"psi": 0.5, "phi0": 0.2},
        {"M": 9, "k": 3, "thickness": 0.3e-3},
        {"shape": "rotated_cube", "r_i": 13e-3, "mu_magnet": None, "mu_transverse": None},
    ],
)
def test_a_ring_is_its_blocks(saturated, changes):
    """Blocks use no symmetry, and answer the wall's field in every phase."""
    ring = saturated.replace(**changes)
    errors = values(ring) / values(hx.Blocks.from_design(ring)) - 1
    assert np.all(abs(errors) < [2e-5, 5e-3, 5e-3])


@pytest.mark.slow
@pytest.mark.parametrize("across", [1.17, None])
def test_many_arcs_tend_to_the_continuous_ring(saturated, across):
    # An isotropic dipole leaks through its recoil alone, so that must be large.
    recoil = {"mu_magnet": 1.2 if across else 1.5, "mu_transverse": across}
    arcs = saturated.replace(shape="arc", M=24, R=20.5e-3, thickness=0.02e-3, **recoil)
    ring = arcs.replace(shape="continuous", M=None)

    def effect(magnet):
        """That of saturation on the main field."""
        return values(magnet)[0] / values(magnet.replace(mu_shield=1e6))[0] - 1

    assert abs(effect(ring)) > 1e-3
    assert effect(arcs) == pytest.approx(effect(ring), rel=0.1)
