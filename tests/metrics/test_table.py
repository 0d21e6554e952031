"""What the metrics declare of themselves is true, and a call runs down the layers once."""

import sys
import tomllib
from collections import Counter
from pathlib import Path

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._metrics.evaluate import evaluate
from halbax._metrics.table import COMPONENTS, METRICS, all_metrics, find_metric
from halbax._physics.discretisation import Discretisation

pytestmark = pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")

RING = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 3, "psi": 0.3, "Br": 1.3, "R": 0.023}
RING |= {"thickness": 0.001, "shield_material": "steel", "mu_shield": 1000, "magnet_density": 7500}
NAMES = [*all_metrics(hx.Design(**RING)), "b6", "a6", "harmonic6"]


@pytest.fixture(scope="module")
def values():
    """Of the ring as it is, in two wider shields, with half the Br, and three times as large."""
    scale = np.array([1, 1, 1, 1, 3])
    lengths = {name: RING[name] * scale for name in ("r_i", "r_o", "thickness")}
    lengths["R"] = np.array([0.023, 0.025, 0.03, 0.023, 0.023]) * scale
    design = hx.Design(**RING | lengths | {"Br": np.array([1.3, 1.3, 1.3, 0.65, 1.3])})
    return jax.device_get(hx.metrics(design, NAMES))


@pytest.mark.parametrize("name", [x for x in NAMES if find_metric(x).slope_in_R is not None])
def test_the_slope_in_R_that_bounds_a_scan(values, name):
    steps = np.diff(values[name][:3]) / values[name][0]
    assert np.sign(steps.round(13)).tolist() == [find_metric(name).slope_in_R] * 2


@pytest.mark.parametrize("name", [x for x in NAMES if find_metric(x).scaling])
def test_the_similarity_law_that_tabulates_a_scan(values, name):
    follows_Br, length_power, _ = find_metric(name).scaling
    expected = 0.5**follows_Br, 3.0 ** (length_power(RING["k"]) if length_power else 0)
    assert values[name][3:] / values[name][0] == pytest.approx(expected, rel=1e-9)


def test_a_norm_is_that_of_its_components(values):
    design, norms = hx.Design(**RING), [x for x in NAMES if find_metric(x).is_norm]
    assert len(norms) == 5
    parts = evaluate(design, [name + COMPONENTS for name in norms], Discretisation.of(design))
    for name in norms:
        # The series stop at 1e-7 of their sums of squares.
        assert np.linalg.norm(parts[name + COMPONENTS]) == pytest.approx(values[name][0], rel=1e-7)


def test_each_metric_has_one_definition():
    assert all(bool(x.read) != bool(x.of_dimensions) for x in METRICS.values())


def test_a_parameter_is_a_metric_as_a_row_holds_it():
    warm = {"grade": "N42", "mu_magnet": "rigid", "temperature": 60, "Br_temperature": 20}
    found = hx.metrics(hx.Design(**RING, **warm), ["temperature", "side", "Br"])
    assert dict(found) == pytest.approx({"temperature": 60, "side": 0.01, "Br": 1.3})


def test_a_call_runs_down_the_layers_once():
    settings = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    depths = {f"halbax.{x}": depth for depth, row in enumerate(layers) for x in row.split(" | ")}
    calls, upward = Counter(), []

    def depth_of(frame):
        return depths.get(".".join(frame.f_globals.get("__name__", "").split(".")[:2]))

    def watch(frame, event, _):
        name, caller = frame.f_code.co_name, frame.f_back
        if event != "call" or depth_of(frame) is None:
            return
        calls[name] += 1
        while caller and depth_of(caller) is None:
            caller = caller.f_back
        is_protocol = name.startswith(("__", "tree_"))  # Python's and JAX's own
        if caller and depth_of(caller) > depth_of(frame) and not is_protocol:
            upward.append((caller.f_code.co_name, name))

    design = hx.Design(**RING, length=0.02)
    hx.metrics(design)  # tracing calls back into the function that is traced
    design = design.replace(R=0.024)
    sys.setprofile(watch)
    try:
        hx.metrics(design)
    finally:
        sys.setprofile(None)
    assert upward == []
    assert calls["proportions_of"] == calls["resolved"] == calls["cautions"] == 1
