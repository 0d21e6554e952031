"""Finite elements, which use no images, decide between the corrected rule and the printed one."""

from pathlib import Path

import numpy as np
import pytest

import halbax as hx
from tests.oracles import fem, quadrature, selection_table

PAPER = {"r_i": 0.010, "r_o": 0.020, "R": 0.022, "M": 8}


@pytest.mark.parametrize(("k", "main", "image"), [(2, 0.62, 0.025), (3, 0.38, 0.005)])
def test_published_gives_the_papers_numbers(k, main, image):
    printed = hx.published.multipoles(hx.Design(**PAPER, k=k))
    assert round(abs(complex(printed.direct[k - 2])), 2) == main
    assert round(abs(complex(printed.image[k])), 3) == image
    assert np.flatnonzero(printed.image).tolist() == [k, k + 8, k + 16]


def test_published_cubes_follow_the_printed_sum():
    r_i, r_o, R, psi = 0.0125, 0.020, 0.022, 0.3
    design = hx.Design(shape="cube", r_i=r_i, r_o=r_o, R=R, M=8, k=2, psi=psi)
    printed = hx.published.multipoles(design)
    dipole = 8 / np.pi * np.arctan(2 * ((r_o - r_i) / (r_o + r_i)) ** 2)
    J_2 = float(quadrature.block_integrals("cube", 2, r_i, r_o, R, r_i / 2)[1])
    expected = [dipole * np.exp(1j * psi), 0, 8 * 3 / (2 * np.pi) * J_2 * np.exp(-1j * psi)]
    np.testing.assert_allclose(printed.total[:3], expected, rtol=1e-12)


def test_finite_elements_confirm_the_rule_and_refute_the_printed_one():
    rows = selection_table.rows()
    for row in rows:
        assert row.corrected == pytest.approx(
            row.finite_elements, rel=1e-6, abs=selection_table.NOISE
        )
        if row.m != row.k - 2:
            assert abs(row.printed - row.finite_elements) > 1e-5

    page = (Path(__file__).parents[2] / "docs/methods/selection-rule.md").read_text("utf-8")
    assert selection_table.as_markdown(rows) in page


@pytest.mark.parametrize(
    ("M", "k", "R"), [(4, 3, 0.029), (5, 8, 0.026)], ids=["families meet", "below the main order"]
)
def test_finite_elements_where_the_rule_has_more_to_say(M, k, R):
    solution = fem.solve(*fem.ring("trapezoid", 0.010, 0.020, M, k), R=R)
    found = hx.multipoles(hx.Design(**PAPER | {"M": M, "R": R}, k=k))
    assert np.abs(found.image).max() > 1e-3
    np.testing.assert_allclose(found.total[:12], solution.multipoles(0.005, 12), rtol=0, atol=1e-6)


def test_published_turns_with_the_ring_and_refuses_a_length():
    ring = hx.Design(**PAPER, k=2, phi0=0.4)
    np.testing.assert_allclose(
        hx.published.multipoles(ring).direct, hx.multipoles(ring).direct, atol=1e-14
    )
    with pytest.raises(hx.InputError, match="endless"):
        hx.published.multipoles(ring.replace(length=0.02))
