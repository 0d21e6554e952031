"""The sheets of `shim`, read back from their artists."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import halbax as hx
from halbax.plot._shims import draw_tray, write_sheets


@pytest.fixture(scope="module")
def result():
    """Of a field along +x whose size rises along z by 200 ppm a millimetre."""
    points = np.random.default_rng(0).normal(size=(120, 3))
    x, y, z = 5 * points.T / np.linalg.norm(points, axis=1)
    measured = pd.DataFrame({"x_mm": x, "y_mm": y, "z_mm": z, "B_mT": 250 * (1 + 2e-4 * z)})
    tray = {"r_c": 0.0155, "M": 8, "z": 0.006, "mirror": True, "side": 0.002, "Br": 1.3, "steps": 4}
    with pytest.warns(hx.HalbaxWarning):  # so few cubes, and exact ones, get cautions
        return hx.shim(hx.Study(r_ref=0.005, psi=0.0, trays=[tray]), measured, noise="1 uT")


def test_a_tray_shows_each_cube_at_its_slot_and_angle(result):
    ax = draw_tray(Figure().add_subplot(), result, 0)
    here = {slot: angle for slot, angle in result.shims if slot < 8}
    arrows, labels = ax.texts[::2], ax.texts[1::2]
    assert len(labels) == len(here) > 0
    for (slot, angle), arrow, text in zip(here.items(), arrows, labels, strict=True):
        tip, tail = complex(*arrow.xy), complex(*arrow.xyann)
        assert np.sign(tip - tail) == pytest.approx(np.exp(1j * angle))
        assert abs(tip - 15.5 * np.exp(2j * np.pi * slot / 8)) < 1
        assert text.get_text() == f"{slot}: {np.degrees(angle):.1f}°"


def test_a_second_round_shows_what_to_take_out(result):
    emptied = dataclasses.replace(result, placed=result.shims, shims=())
    ax = draw_tray(Figure().add_subplot(), emptied, 0)
    assert {text.get_text().split()[1] for text in ax.texts[1::2]} == {"remove"}


def test_the_map_of_a_measurement(result):
    ax = hx.plot.error_map(result.map_before, ax=Figure().add_subplot())
    bars = ax.child_axes[-1]
    assert ax.get_title().startswith("2,000 ppm peak to peak at 5 mm")
    assert bars.get_yticklabels()[0].get_text() == "Z"
    assert bars.containers[0].datavalues[0] == pytest.approx(1000, rel=1e-3)


def test_a_pdf_has_both_maps_and_a_page_for_each_tray(result, tmp_path):
    write_sheets(result, path := tmp_path / "shims.pdf")
    assert len(re.findall(rb"/Type /Page\b", path.read_bytes())) == 4
