"""Maps in ppm and shim terms, against polynomials that are written out."""

import numpy as np
import pytest

from halbax._metrics.homogeneity import Homogeneity, sphere_points
from halbax._numerics import solid_harmonics as solid

TERMS = {
    "Z": lambda x, y, z: z,
    "Y": lambda x, y, z: y,
    "Z2": lambda x, y, z: z * z - (x * x + y * y) / 2,
    "ZX": lambda x, y, z: 2 * z * x,
    "X2-Y2": lambda x, y, z: x * x - y * y,
    "XY": lambda x, y, z: 2 * x * y,
    "ZXY": lambda x, y, z: 27**0.5 * x * y * z,
    "Y3": lambda x, y, z: 3 * x * x * y - y**3,
}


@pytest.mark.parametrize("name", TERMS)
def test_each_term_is_found_at_its_peak_and_alone(name):
    size = 0.3 * (1 + 70e-6 * TERMS[name](*sphere_points(1.0).T))
    found = Homogeneity.of_samples(0.02, np.outer(size, [0.6, -0.8, 0]))
    assert found.terms() == pytest.approx(dict.fromkeys(found.terms(), 0) | {name: 70}, abs=1e-3)
    # The grid may miss a peak by 1°, which at degree 3 is 1 − cos 3° of it.
    assert found.peak_to_peak == pytest.approx(105e-6 if name == "Z2" else 140e-6, rel=1.4e-3)
    inside = np.array([0.3, -0.2, 0.5])
    assert found.ppm(0.02 * inside) == pytest.approx(70 * TERMS[name](*inside), abs=1e-6)
    assert f"\n{name} " in str(found)


def test_the_gradients_give_the_field_of_a_point_charge():
    def offsets(points):
        return points - [1.5, -2.0, 2.5]

    potential = solid.expansion(1 / np.linalg.norm(offsets(sphere_points(1.0)), axis=1))
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (9, 3))
    slopes = potential[: 17**2] @ solid.gradients(16) @ solid.terms_at(points, 15)
    exact = -offsets(points).T / np.linalg.norm(offsets(points), axis=1) ** 3
    np.testing.assert_allclose(slopes, exact, atol=1e-9)
