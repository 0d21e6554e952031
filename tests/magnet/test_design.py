"""`Design` as a value and under JAX's transforms, and its materials."""

import os
import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import halbax as hx
from halbax._magnet.materials import SHIELD_MATERIALS
from halbax._magnet.values import as_arrays
from halbax._metrics import batching
from halbax._metrics.cautions import cautions

PAPER = {"r_i": 0.01, "r_o": 0.02, "R": 0.022, "M": 8, "k": 2}
IMPOSSIBLE = [
    ({"r_o": 0.01}, "r_o = 10 mm is not above r_i = 10 mm"),
    ({"R": 0.021}, "corners of the blocks reach 21.6478 mm"),
    ({"k": 9}, "no main field"),
    ({"M": 8.5}, "M = 8.5 is not allowed"),
    ({"M": 2}, "from 3"),
    ({"r_i": -0.01}, "r_i = -10 mm"),
    ({"R": np.nan}, "R = nan"),
]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        *IMPOSSIBLE,
        ({"shape": "cube", "R": 0.03}, "overlap"),
        ({"r_ref": 0.01}, "outside the bore"),
        ({"r_stray": 0.02}, "inside the outer radius"),
        ({"Br": 0}, "no main field"),
        ({"fill": 1.1}, "at most 1"),
        ({"r_o": np.array([0.02, 0.03])}, r"At index \[1\]: The corners"),
        ({"r_o": np.full(2, 0.02), "R": np.full(3, 0.03)}, "do not broadcast"),
        ({"r_i": "10"}, "no unit"),
        ({"r_i": 1j}, "not a plain real number"),
        ({"M": None}, "M is missing"),
        ({"mu_shield": 100}, "needs thickness"),
        ({"radius": 1}, "Unknown parameter"),
    ],
)
def test_concrete_impossible_values_raise(changes, message):
    with pytest.raises(hx.InputError, match=message):
        hx.Design(**PAPER | changes)


def test_traced_impossible_values_give_nan_and_spoil_no_neighbour():
    cases = [PAPER, *(PAPER | changes for changes, _ in IMPOSSIBLE)]
    columns = {name: jnp.array([float(case[name]) for case in cases]) for name in PAPER}

    def observe(values):
        design = hx.Design(**values)
        slope = jax.grad(lambda R: hx.metrics(design.replace(R=R), "image_error")["image_error"])
        return *hx.metrics(design).values(), hx.multipoles(design).total[3], slope(values["R"])

    for result in jax.jit(jax.vmap(observe))(columns):
        assert np.isnan(result).tolist() == [False] + [True] * len(IMPOSSIBLE)


def test_a_concrete_design_is_checked_inside_a_traced_function():
    def main_field(scale, R):
        design = hx.Design(**PAPER | {"R": np.array([R]), "r_ref": 0.005})
        return scale * hx.metrics(design, "main_field")["main_field"]

    assert jax.jit(main_field, static_argnums=1)(2, 0.022) == pytest.approx(2 * 0.624051716156)
    with pytest.raises(hx.InputError, match="through the shield"):
        jax.jit(main_field, static_argnums=1)(2, 0.021)


def test_a_design_is_an_immutable_value():
    radii = np.array([0.022, 0.03])
    design = hx.Design(**PAPER | {"R": radii})
    radii[0] = 0
    assert design.R[0] == 0.022
    with pytest.raises(AttributeError, match="replace"):
        design.M = 9
    single = design.replace(R="22 mm")
    assert single == hx.Design(**single.to_dict()) == pickle.loads(pickle.dumps(single)) != design
    assert eval(repr(single), {"Design": hx.Design}) == single
    assert (single.r_ref, single.replace(r_i=0.008).r_ref, single.r_stray) == (0.005, 0.004, 0.044)


def test_the_gradient_of_a_design_lets_the_default_r_ref_follow():
    design = hx.Design(**PAPER)
    error = lambda d: hx.metrics(d, "image_error")["image_error"]  # noqa: E731
    slopes = jax.grad(error)(design)
    # The error does not change when all lengths scale together.
    assert sum(PAPER[name] * getattr(slopes, name) for name in ("r_i", "r_o")) == pytest.approx(
        -PAPER["R"] * slopes.R
    )


def test_arrays_broadcast_and_long_lists_run_in_chunks(monkeypatch):
    R, M = np.linspace(0.024, 0.03, 7), np.array([8, 12, 16])
    grid = hx.Design(**PAPER | {"R": R[:, None], "M": M})
    errors = hx.metrics(grid, ["image_error", "harmonic7"])
    image = hx.multipoles(grid, 60).image
    assert image.shape == (7, 3, 60)
    main = hx.metrics(grid)["main_field"]
    np.testing.assert_allclose(errors["image_error"], 1e4 * np.linalg.norm(image, axis=-1) / main)
    np.testing.assert_allclose(errors["harmonic7"], 1e4 * np.abs(image[..., 6]) / main)
    monkeypatch.setattr(batching, "_CHUNK", 4)
    flat = grid.replace(R=np.repeat(R, 3), M=np.tile(M, 7))
    np.testing.assert_allclose(
        hx.metrics(flat, "image_error")["image_error"], errors["image_error"].ravel()
    )


@pytest.mark.parametrize("limits", [{"rings_at_once": 2}, {"designs_at_once": 3}, {}])
def test_limits_on_memory_do_not_change_the_result(limits):
    R, r_o, Br = np.ix_([0.03, 0.04], np.linspace(0.015, 0.02, 5), [1.0, 1.1, 1.2])
    design = as_arrays(hx.Design(**PAPER | {"R": R, "r_o": r_o, "Br": Br[None]}))
    result = batching.over_designs(lambda d: jnp.stack([d.R, d.r_o, d.Br]), design, **limits)
    np.testing.assert_array_equal(result, np.stack(np.broadcast_arrays(R, r_o, Br[None]), -1))


def test_long_series_on_a_grid():
    r_o, R = np.ix_([0.0105, 0.011], [0.012, 0.013, 0.02])
    grid = hx.Design(shape="cube", r_i=0.01, r_o=r_o, R=R, M=4, k=3, r_ref=0.0095)
    poles = hx.multipoles(grid, 600)
    for family in ("direct", "image", "total"):
        others = np.linalg.norm(np.delete(getattr(poles, family), 1, axis=-1), axis=-1)
        error = hx.metrics(grid)[f"{family}_error"]
        np.testing.assert_allclose(error, 1e4 * others / poles.main_field, rtol=1e-6)


def test_the_accelerator_form_of_a_normal_dipole():
    design = hx.Design(**PAPER, psi=-np.pi / 2)
    poles = hx.multipoles(design)
    assert (poles.b[0], poles.a[0], poles.normal[0]) == pytest.approx((1e4, 0, 0.624052), abs=1e-6)
    harmonics = hx.metrics(design, ["b7", "a7", "b9"])
    assert list(harmonics.values()) == pytest.approx([-0.217573, 0, -3.724497], abs=1e-5)


def test_metrics_that_a_design_lacks():
    bare = hx.Design(**PAPER | {"R": None})
    values = hx.metrics(bare)
    assert (values["image_error"], "clearance" in values, values.model.shield) == (0, False, "none")
    assert values["outer_radius"] == pytest.approx(0.02 / np.cos(np.pi / 8))
    with pytest.raises(hx.InputError, match="clearance needs R"):
        hx.metrics(bare, ["clearance"])


@pytest.mark.parametrize(
    ("changes", "values", "words"),
    [
        ({"r_ref": 0.0099}, {}, "converge slowly"),
        ({"R": None, "r_stray": 0.0217}, {"stray_field": 0.1}, "reads low"),
        ({"mu_magnet": 1.05, "sigma_shield": 1e-4}, {}, "twice as large"),
        ({"mu_magnet": 1.05, "M": 4, "R": 0.03}, {}, "resolution = 2"),
        ({"mu_magnet": 2}, {}, "resolution = 2"),
        (
            {"thickness": 1e-3, "shield_material": "mu-metal", "grade": "N42"},
            {"wall_flux": 0.7},
            "saturation",
        ),
        ({"grade": "N52"}, {"demagnetised_share": 0.02}, "in 2 % of the magnet"),
    ],
)
def test_cautions(changes, values, words):
    (caution,) = cautions(hx.Design(**PAPER | changes), values)
    assert words in caution
    assert not cautions(hx.Design(**PAPER, grade="N42", r_ref=0.009), {"wall_flux": 1.3})


def test_materials_fill_in_what_is_not_given():
    named = {"grade": "N42SH", "temperature": 120, "shield_material": "steel", "thickness": 0.002}
    design = hx.Design(**PAPER, **named)
    assert (design.Br, design.Hcj) == pytest.approx((1.30 * 0.89, 1592e3 * 0.4))
    assert (design.mu_magnet, design.mu_shield, design.model) == (
        1.05,
        1000,
        ("anisotropic", "saturating"),
    )
    rigid = design.replace(mu_magnet="rigid", Br=1.0, mu_shield=500)
    assert (rigid.Br, rigid.mu_shield, rigid.model.magnets) == (1, 500, "rigid")
    assert hx.Design(**rigid.to_dict()).model.magnets == "rigid"
    with pytest.warns(hx.HalbaxWarning, match="above the 150 degC that N42SH is rated to"):
        values = hx.metrics(rigid.replace(temperature=160))
    assert values["magnet_mass"] == pytest.approx(7400 * 8 * 3e-4 * np.tan(np.pi / 8))
    assert values["shield_mass"] == pytest.approx(7870 * np.pi * (0.024**2 - 0.022**2))


@pytest.mark.parametrize(
    ("name", "mu_i", "B_m", "c_a", "c_b"),
    [("steel", 200, 1.17, 8100, 2.59), ("mu-metal", 27300, 0.46, 1037500, 3.67)],
)
def test_the_flux_limit_is_where_the_permeability_falls_to_its_nominal(name, mu_i, B_m, c_a, c_b):
    material = SHIELD_MATERIALS[name]
    b = material.flux_limit / B_m
    assert 1 <= (1 + (mu_i - 1 + c_a * b) / (1 + c_b * b + b**10)) / material.mu < 1.05


@pytest.mark.parametrize(
    ("imports", "setting", "dtype"),
    [
        ("halbax, jax", None, "float64"),
        ("jax, halbax", None, "float64"),
        ("jax, halbax", "0", "float32"),
    ],
)
def test_import_turns_on_float64_unless_the_user_has_chosen(imports, setting, dtype):
    environment = {name: x for name, x in os.environ.items() if name != "JAX_ENABLE_X64"}
    environment |= {"JAX_ENABLE_X64": setting} if setting else {}
    program = f"import {imports}; print(jax.numpy.result_type(1.0))"
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert printed.strip() == dtype
