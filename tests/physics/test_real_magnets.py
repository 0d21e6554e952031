"""Permeable magnets in real shields: reference figures, finite elements, limits and gradients.

The solve compiles slowly, so most tests vary the numbers of a reference design and add no key.
"""

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._units import MU_0
from tests.oracles import fem
from tests.oracles.maxwell import field, jumps, slope, to_complex
from tests.plain import rate_of

pytestmark = pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")

AIR = 1, 0
AROUND = np.exp(1j * np.linspace(0.1, 6.3, 32))
TOLERANCE = {"main_field": 1e-4, "wall_flux": 0.005, "stray_field": 0.03}


def design_of(case):
    given = case["design"]
    return hx.Design(**given, psi=0.0, **({"fill": 1.0} if given["shape"] == "trapezoid" else {}))


@pytest.fixture(scope="module")
def rigid(reference):
    return design_of(reference["solved"][0])


@pytest.fixture(scope="module")
def trapezoids(reference):
    return design_of(reference["solved"][1])


@pytest.fixture(scope="module")
def arcs(reference):
    return design_of(reference["solved"][4])


def total(design):
    return np.asarray(hx.multipoles(design).total)


def assert_multipoles_match(design, expected, main=1.0, harmonics=0.05):
    """Both tolerances are in units."""
    order = design.k - 2
    error = 1e4 * abs(total(design) - expected) / abs(expected[order])
    assert error[order] < main
    assert np.delete(error, order).max() < harmonics


def finite_elements(design, **mesh):
    ring = {name: getattr(design, name) for name in ("r_i", "r_o", "M", "k", "psi", "fill")}
    materials = "R", "thickness", "mu_shield", "mu_magnet", "mu_transverse"
    model = {name: getattr(design, name) for name in materials}
    return fem.solve(*fem.ring(design.shape, **ring, arc_points=129), **model, **mesh)


@pytest.mark.parametrize("index", range(5))
def test_reference_solutions(reference, index):
    case = reference["solved"][index]
    design = design_of(case)
    assert_multipoles_match(design, to_complex(case["total"]))
    z, B = to_complex(case["points"]), to_complex(case["B"])
    outer_radius = design.R + design.thickness if design.thickness else np.inf
    assert (abs(field(design, z) / B - 1) < np.where(abs(z) > outer_radius, 0.03, 0.01)).all()
    found = hx.metrics(design, case["metrics"]) if design.thickness else vars(hx.multipoles(design))
    for name, value in case["metrics"].items():
        assert found[name] == pytest.approx(value, rel=TOLERANCE[name])


@pytest.mark.parametrize(
    "changes",
    [
        {"M": 7, "k": 3, "psi": 1.0, "fill": 0.9, "R": 0.0218, "mu_shield": 30.0},
        {"r_o": 0.013, "psi": -0.4, "R": 0.0141, "thickness": 0.0004, "mu_magnet": 1.1},
    ],
)
def test_other_geometries_against_finite_elements(trapezoids, changes):
    design = trapezoids.replace(**changes)
    solved = finite_elements(design)
    assert_multipoles_match(design, solved.multipoles(design.r_ref))
    outside = design.R + design.thickness
    z = np.outer([0.008, 0.012, design.R + design.thickness / 2], AROUND)
    assert abs(field(design, z) - solved.field(z)).max() < 5e-3
    circle = np.exp(2j * np.pi * np.arange(448) / 448)
    flux = abs(solved.potential(outside * circle) - solved.potential(design.R * circle)).max()
    found = hx.metrics(design, list(TOLERANCE))
    assert found["wall_flux"] == pytest.approx(flux / design.thickness, rel=0.005)
    assert found["stray_field"] == pytest.approx(abs(solved.field(0.06 * circle)).max(), rel=0.01)


@pytest.mark.slow
def test_arcs_with_gaps_and_with_meeting_families(arcs):
    full = arcs.replace(M=6, k=4, psi=0.7, R=0.0203)
    gapped = full.replace(fill=0.85)
    solved = finite_elements(gapped)
    assert_multipoles_match(gapped, solved.multipoles(gapped.r_ref))
    z = np.outer([0.0101, 0.015, 0.0199], np.exp(1j * np.array([0.0, 0.2, 1.1, 2.0])))
    assert abs(field(gapped, z) - solved.field(z)).max() < 5e-3
    # The panels approach the exact layers, which take over at fill = 1.
    assert_multipoles_match(full.replace(fill=1 - 1e-9), total(full))
    np.testing.assert_allclose(total(full.replace(fill=1.0)), total(full), atol=1e-15)


def test_rotated_cubes_against_finite_elements():
    ring = {"r_i": 0.01, "r_o": 0.015, "M": 7, "k": 3, "psi": 0.3, "R": 0.0165, "mu_magnet": 1.05}
    design = hx.Design(shape="rotated_cube", **ring)
    solved = finite_elements(design, size=0.05, corner_size=0.03)
    assert_multipoles_match(design, solved.multipoles(design.r_ref))


def test_the_error_falls_as_the_fourth_power_of_the_resolution(reference):
    """The reference is good only to 1e-7 T, so the rate is fitted against a finer solve."""
    case = reference["solved"][2]
    *coarse, fine = (total(design_of(case).replace(resolution=x)) for x in (1, 2, 3, 6))
    assert rate_of((1, 2, 3), [abs(x - fine).max() for x in coarse]) > 3.5
    assert abs(fine - to_complex(case["total"])).max() < 2e-7


def test_interface_conditions_on_the_faces_of_a_block(trapezoids):
    design = trapezoids.replace(psi=0.5)
    first, second = ((1.05, np.exp(1j * (0.5 + np.pi / 2 * j))) for j in (0, 1))
    across, along = 1 + 0.9j * np.tan(np.pi / 8) * np.linspace(-1, 1, 41), np.exp(1j * np.pi / 8)
    assert max(jumps(design, 0.01 * across, 1, AIR, first)) < 3e-3
    assert max(jumps(design, 0.02 * across, 1, first, AIR)) < 3e-3
    assert (
        max(jumps(design, np.linspace(0.0115, 0.021, 41) * along, 1j * along, first, second)) < 3e-3
    )
    assert max(jumps(design, 0.022 * AROUND, AROUND, AIR, (1000, 0))) < 1e-6
    assert max(jumps(design, 0.024 * AROUND, AROUND, (1000, 0), AIR)) < 1e-6


def test_limits_of_both_permeabilities(rigid, trapezoids):
    z = np.outer([0.005, 0.015, 0.023, 0.03], AROUND)
    limit = trapezoids.replace(mu_magnet=1)
    np.testing.assert_allclose(total(limit), total(rigid), atol=1e-13)
    np.testing.assert_allclose(field(limit, z), field(rigid, z), atol=1e-12)
    found, expected = (list(hx.metrics(d, list(TOLERANCE)).values()) for d in (limit, rigid))
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    shielded, bare = hx.multipoles(trapezoids), hx.multipoles(trapezoids.replace(mu_shield=1))
    assert not bare.image.any()
    np.testing.assert_allclose(shielded.direct, bare.total, atol=1e-15)


def test_a_grid_of_rings_and_shields_matches_single_designs(trapezoids):
    M, R = np.resize([6, 7, 8, 16], 40)[:, None], np.array([0.024, 0.03])
    grid = total(trapezoids.replace(M=M, R=R))
    for row, column in [(2, 0), (37, 1), (38, 1)]:
        single = total(trapezoids.replace(M=M[row, 0], R=R[column]))
        np.testing.assert_allclose(grid[row, column], single, atol=1e-13)


@pytest.mark.slow
def test_gradients_against_finite_differences(trapezoids):
    design = trapezoids.replace(fill=0.9, psi=0.3)
    names = ["r_o", "R", "fill", "thickness", "mu_shield", "mu_magnet"]

    def objective(design):
        return sum(jax.numpy.log(value) for value in hx.metrics(design, list(TOLERANCE)).values())

    at = {name: getattr(design, name) for name in names}
    gradient = jax.jit(jax.grad(lambda values: objective(design.replace(**values))))(at)
    for name, x in at.items():
        expected = slope(lambda x, name=name: objective(design.replace(**{name: x})), x, 1e-6 * x)
        assert gradient[name] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("k", [2, 3])
def test_continuous_ring_obeys_maxwell(k):
    shield = {"R": 0.022, "thickness": 0.001, "mu_shield": 40.0}
    design = hx.Design(
        shape="continuous", r_i=0.01, r_o=0.02, k=k, psi=0.4, mu_magnet=1.5, **shield
    )

    def remanence(z):
        return np.exp(0.4j) * (z / abs(z)) ** k

    magnet, iron = (1.5, remanence(AROUND)), (40, 0)
    for r, sides in {
        0.01: (AIR, magnet),
        0.02: (magnet, AIR),
        0.022: (AIR, iron),
        0.023: (iron, AIR),
    }.items():
        assert max(jumps(design, r * AROUND, AROUND, *sides)) < 1e-7

    def derivative(function, z):
        """The divergence plus i times the curl."""
        return slope(function, z, 1e-7) - 1j * slope(lambda y: function(z + 1j * y), 0, 1e-7)

    z = 0.015 * AROUND
    assert abs(derivative(lambda z: field(design, z), z).real).max() < 1e-6
    assert abs(derivative(lambda z: field(design, z) - remanence(z), z).imag).max() < 1e-6
    found = hx.metrics(design, list(TOLERANCE))
    assert found["main_field"] == pytest.approx(abs(field(design, 0.005)))
    assert found["stray_field"] == pytest.approx(abs(field(design, 0.046)))


def test_demagnetised_share_of_a_continuous_dipole():
    design = hx.Design(shape="continuous", r_i=0.01, r_o=0.04, k=2, psi=0.3, Hcj=0.8 / MU_0)
    r, theta = np.linspace(0.01, 0.04, 2000)[:, None], np.linspace(0, np.pi, 2000)
    reverse = np.cos(theta) ** 2 - np.log(0.04 / r) * np.cos(2 * theta)
    expected = (r * (reverse > 0.8)).mean() / r.mean()
    found = hx.metrics(design, "demagnetised_share")["demagnetised_share"]
    assert found == pytest.approx(expected, rel=0.02)


def test_demagnetised_share_of_blocks_against_a_count_of_points():
    design = hx.Design(r_i=0.01, r_o=0.03, M=7, k=2, Br=1.3, Hcj=0.9 / MU_0)
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0.01, 0.03, 60_000), rng.uniform(-0.015, 0.015, 60_000)
    turn = np.exp(2j * np.pi * rng.integers(7, size=x.size) / 7)
    z, inside = (x + 1j * y) * turn, abs(y) < x * np.tan(np.pi / 7)
    B = np.concatenate([field(design, part) for part in np.split(z, 240)])
    expected = np.mean((1.3 - (B / turn**2).real)[inside] > 0.9)
    shares = [hx.metrics(d, "demagnetised_share") for d in (design, design.replace(Hcj=5e6))]
    assert shares[0]["demagnetised_share"] == pytest.approx(expected, rel=0.05)
    assert shares[1]["demagnetised_share"] == 0


@pytest.mark.parametrize(
    ("shape", "mu"), [("trapezoid", None), ("cube", 1.05), ("continuous", 1.05)]
)
def test_single_precision_is_kept(shape, mu):
    numbers = {"r_i": 0.01, "r_o": 0.014, "R": 0.02, "thickness": 0.001, "mu_shield": 100}
    design = hx.Design(shape=shape, M=8, k=2, mu_magnet=mu, **numbers)

    def results(r_i):
        single = design.replace(r_i=r_i)
        return hx.metrics(single, "wall_flux"), hx.field(single, np.zeros(2, np.float32))

    shapes = jax.eval_shape(results, np.float32(0.01))
    assert {leaf.dtype.name for leaf in jax.tree.leaves(shapes)} == {"float32"}


def test_the_cubes_harmonic_cancels_at_a_finite_radius(scans):
    best = hx.scan(hx.load(scans / "cube-cancellation.toml"), top=1).best[0]
    assert best["R"] == pytest.approx(0.02195, abs=3e-5)
    assert best["harmonic7"] < 0.003


@pytest.mark.slow
def test_the_lightest_shield_meets_both_limits(scans):
    linear = hx.load(scans / "lightest-shield.toml").replace(mu_shield=1000)
    best = hx.scan(linear, top=1).best[0]
    assert (best["R"], best["thickness"]) == pytest.approx((0.0222, 0.00093), rel=0.015)
    assert best["wall_flux"] < 1.3
    assert best["stray_field"] == pytest.approx(1.5e-4, rel=0.03)


@pytest.mark.slow
def test_the_sextupole_study_has_none_by_finite_elements(scans):
    design = hx.optimize(hx.load(scans / "sextupole.toml")).design
    poles = finite_elements(design).multipoles(design.r_ref)
    assert design.Br * abs(poles[0]) == pytest.approx(0.7, rel=2e-4)
    assert 1e4 * abs(poles[2] / poles[0]) < 0.6
