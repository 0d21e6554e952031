"""The Monte Carlo: single rings against quadrature, and its statistics against closed forms."""

import functools
import itertools
import json
import re
from statistics import NormalDist
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import scipy.stats

import halbax as hx
from halbax._engines.tolerance import kernel
from halbax._engines.tolerance.drawing import checked_drawing
from halbax._engines.tolerance.run import launch_for
from halbax._numerics.plane import Split
from halbax._physics.errors import misbuilt
from tests.oracles import quadrature

RING = {"shape": "trapezoid", "r_i": 0.010, "r_o": 0.020, "R": 0.022, "M": 8, "k": 2}
SIGMAS = {"sigma_Br": 0.01, "sigma_angle": 0.017, "sigma_position": 3e-5, "sigma_shield": 3e-5}
DIPOLE = RING | {"r_ref": 0.005, "sigma_Br": 0.01, "sigma_angle": float(np.radians(1))}


@pytest.fixture(scope="module")
def dipole():
    return hx.tolerance(hx.Design(**DIPOLE), samples=120_001)


def test_a_long_run_says_so_early(monkeypatch, capsys):
    clock = itertools.count(step=10)
    monkeypatch.setattr("halbax._progress.time", SimpleNamespace(monotonic=lambda: next(clock)))
    hx.tolerance(hx.Design(**DIPOLE), samples=20_000)
    assert re.search(r"drawing these rings will take about \d min more", capsys.readouterr().err)


def test_reference(reference):
    for case in reference["spread"]:
        result = hx.tolerance(hx.Design(**case["design"]))
        np.testing.assert_allclose(result.rms[:8], case["rms"], rtol=0.01, atol=1e-12)
        assert result.random_error == pytest.approx(case["metrics"]["random_error"], rel=0.01)


@pytest.mark.parametrize("shape", ["arc", "rotated_cube"])
def test_a_badly_built_ring_is_exact(shape, released_studies):
    if shape == "arc":
        wall = {"thickness": 1e-3, "mu_shield": 30.0, "sigma_position": 1e-4, "sigma_shield": 1e-4}
        design = hx.Design(**RING | {"shape": shape, "M": 4, "k": 3, "psi": 0.4}, **wall)
    else:
        design = hx.load(released_studies / "mri-ring.toml").design
    response = checked_drawing(design, ()).response
    x, y = np.random.default_rng(3).normal(size=(2, 2, design.M))
    factors, shifts = 1 + 0.2 * (x[0] + 1j * y[0]), 1.5e-4 * (x[1] + 1j * y[1])
    parts = factors, shifts / design.r_ref, np.array(3e-4 - 2e-4j) / design.r_ref
    errors = misbuilt.Errors(*(Split(z.real, z.imag) for z in parts))
    x, y = jax.jit(misbuilt.total_deviation)(response, errors)

    ring = quadrature.ring(**design.to_dict())
    drawn, built = ring.total(24), ring.misbuilt(factors, shifts, 3e-4 - 2e-4j).total(24)
    unit = 1e-4 * abs(drawn[design.k - 2])
    np.testing.assert_allclose((x + 1j * y)[:24], built - drawn, rtol=0, atol=1e-4 * unit)


def test_each_kind_alone_agrees_with_random_error():
    everything = hx.Design(**RING, **SIGMAS)
    variances = []
    for name in SIGMAS:
        alone = everything.replace(**{other: 0.0 for other in SIGMAS if other != name})
        closed_form = float(hx.metrics(alone, "random_error")["random_error"])
        result = hx.tolerance(alone, samples=40_000)
        assert result.random_error == pytest.approx(closed_form, rel=0.01)
        assert result.shares[name] == 1
        variances.append(closed_form**2)
    shares = list(hx.tolerance(everything, samples=20_000).shares.values())
    np.testing.assert_allclose(shares, np.array(variances) / sum(variances), rtol=0.03)


def test_the_draws_are_independent_and_normal():
    x, y = jax.jit(functools.partial(kernel.normal_pair, shape=(200_000,)))(jax.random.key(1))
    for values in (x, y, (x + y) / 2**0.5):
        assert scipy.stats.kstest(values, "norm").pvalue > 1e-3
    assert abs(np.corrcoef(np.square(x), np.square(y))[0, 1]) < 0.01


def test_percentiles_of_a_forbidden_order_are_rayleighs(dipole):
    for level, sizes in dipole.percentiles.items():
        expected = dipole.rms[1:4] * np.sqrt(-np.log(1 - level / 100))
        np.testing.assert_allclose(sizes[1:4], expected, rtol=0.02)


def test_statistics_use_every_ring_but_storage_is_bounded(dipole):
    assert dipole.samples == 120_001
    assert dipole.harmonics.shape == (100_000, 24)
    shorter = hx.tolerance(dipole.design, samples=100_000)
    np.testing.assert_array_equal(shorter.harmonics, dipole.harmonics)
    assert shorter.random_error != dipole.random_error


def test_a_few_rings_give_just_their_own_statistics(dipole):
    result, drawn = hx.tolerance(dipole.design, samples=5), hx.multipoles(dipole.design)
    main_field = result.metrics["main_field"]
    assert result.main_field_mean == pytest.approx(main_field.mean(), rel=1e-12)
    assert result.main_field_std == pytest.approx(main_field.std(ddof=1), rel=1e-9)
    added = result.harmonics * (main_field / drawn.main_field)[:, None]
    added -= (drawn.b + 1j * drawn.a)[None]
    np.testing.assert_allclose(result.rms, np.sqrt(np.mean(abs(added) ** 2, axis=0)), atol=1e-9)
    other = hx.tolerance(dipole.design, samples=5, seed=2**63 - 1)
    assert not np.isin(other.metrics["main_field"], main_field).any()


def test_yield_follows_the_known_distributions(dipole):
    limit, width = dipole.main_field_mean - dipole.main_field_std, dipole.rms[1]
    texts = [f"main_field >= {limit}", f"harmonic2 <= {width}", "b3 > 0", "r_o <= 20 mm"]
    result = hx.tolerance(hx.Study(DIPOLE, require=texts), samples=50_000)
    expected = [NormalDist().cdf(1), 1 - np.exp(-1), 0.5, 1]
    np.testing.assert_allclose([r.yield_ for r in result.requirements], expected, atol=0.01)
    assert [r.varies for r in result.requirements] == [True, True, True, False]
    rings = result.metrics
    is_met = (rings["main_field"] >= limit) & (rings["harmonic2"] <= width) & (rings["b3"] > 0)
    assert result.yield_ == is_met.mean()
    assert hx.tolerance(hx.Study(DIPOLE, require="r_o < 20 mm"), samples=10).yield_ == 0
    assert dipole.yield_ is None


def test_rings_without_errors_are_the_design_also_beyond_the_sampled_orders():
    names = ["main_field", "strength", "direct_error", "image_error", "total_error"]
    design = hx.Design(**RING | {"M": 32, "k": 3}, sigma_Br=0.0)
    result = hx.tolerance(hx.Study(design, require="image_error <= 1"), samples=3)
    for name, expected in hx.metrics(design, names).items():
        np.testing.assert_allclose(result.metrics[name], expected, rtol=1e-9)
    assert not result.rms.any()
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["shares"] == {"sigma_Br": 0}


def test_other_values_compile_nothing(dipole, compilations):
    hx.tolerance(dipole.design.replace(R=0.023, r_o=0.0205, sigma_Br=0.02), samples=10, seed=3)
    assert not compilations


def test_the_kernel_lowers_for_cuda():
    drawing = checked_drawing(hx.Design(**RING, **SIGMAS), ["image_error", "clearance"])
    chunk = jax.jit(lambda *arguments: kernel.sample(*arguments, kernel.Launch(64)))
    exported = jax.export.export(chunk, platforms=["cuda"])(drawing, 0, 0, 64)
    assert exported.platforms == ("cuda",)
    assert "callback" not in exported.mlir_module()


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        (RING, {}, "no errors to draw"),
        (DIPOLE | {"shape": "continuous"}, {}, "needs blocks"),
        (DIPOLE | {"M": [8, 12]}, {}, "one design"),
        (DIPOLE | {"sigma_position": 0.002}, {}, "too large"),
        (DIPOLE | {"M": 100_000, "sigma_position": 1e-4}, {}, "too many"),
        (DIPOLE, {"samples": 0}, "samples = 0"),
        (DIPOLE, {"samples": 1e6}, "samples = 1000000.0"),
        (DIPOLE, {"seed": -1}, "seed = -1"),
    ],
)
def test_bad_input(study, options, message):
    with pytest.raises(hx.InputError, match=message):
        hx.tolerance(hx.Study(study), **options)


def test_only_one_design_is_taken():
    with pytest.raises(hx.InputError, match=r"halbax\.load"):
        hx.tolerance("study.toml")
    with pytest.raises(hx.InputError, match="one concrete design"):
        hx.tolerance(hx.Design(**DIPOLE | {"sigma_Br": np.array([0.01, 0.02])}))


def test_tables(dipole):
    frame = dipole.to_pandas()
    assert frame.loc[1, ["n", "name", "rms"]].tolist() == [2, "quadrupole", dipole.rms[1]]
    assert frame["p99"].tolist() == dipole.percentiles[99].tolist()
    for text in (str(dipole), dipole._repr_html_()):
        assert f"{dipole.rms[1]:.4g}" in text
        assert "rigid magnets, ideal shield" in text


def test_the_command_on_the_mri_ring(cli, scans, released_studies):
    outcome = cli(
        "tolerance", released_studies / "mri-ring.toml", "--samples", 20_000, "--seed", 4, "--json"
    )
    assert outcome.status == 0
    found = outcome.json
    assert (found["samples"], found["seed"]) == (20_000, 4)
    assert found["model"] == {"magnets": "rigid", "shield": "ideal"}
    line_dipoles = 50 * 1.3 * 0.012**2 / (2 * np.pi * 0.148**2)
    assert found["main_field_mean"] == pytest.approx(line_dipoles, rel=1e-3)
    assert found["random_error"] == pytest.approx(87.9, rel=0.01)
    assert found["yield"] == pytest.approx(0.947, abs=0.01)
    assert [r["varies"] for r in found["requirements"]] == [True, True, True]

    refused = cli("tolerance", scans / "paper-dipole.toml")
    assert (refused.status, refused.out) == (2, "")
    assert "sigma_Br" in refused.err


def test_an_accelerator_gets_the_same_rings_in_wide_launches(monkeypatch):
    design, widths, sample = hx.Design(**RING, **SIGMAS), [], kernel.sample
    on_cpu = hx.tolerance(design, samples=7000)

    def counted(*arguments):
        widths.append(arguments[-1].rings)
        return sample(*arguments)

    monkeypatch.setattr("halbax._numerics.memory.memory_of", lambda _: 40 * 2**30)
    monkeypatch.setattr(kernel, "sample", counted)
    wide = hx.tolerance(design, samples=7000)
    assert widths == [8192] * (1 + len(SIGMAS))  # and one for each share of the variance
    assert wide.harmonics == pytest.approx(on_cpu.harmonics, rel=1e-6, abs=1e-6)
    assert wide.shares == pytest.approx(on_cpu.shares)

    drawing = checked_drawing(design, ())
    launch = launch_for(drawing, 10**8)
    assert 10**8 / launch.rings < 400
    lowered = jax.jit(lambda *x: sample(*x, launch._replace(chunks=4))).lower(drawing, 0, 0, 1)
    needed = lowered.compile().memory_analysis()
    each = (needed.temp_size_in_bytes + needed.output_size_in_bytes) / 4
    assert each * launch.chunks < 40 * 2**30 / 8
