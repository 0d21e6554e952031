"""A metric, a shape and a shield are each one new file and one entry in a table."""

import numpy as np
import pytest

import halbax as hx
from halbax._engines.scan import job_for
from halbax._engines.scan.routes import route_of
from halbax._engines.scan.scanner import Scanner
from halbax._magnet.materials import SHIELD_MATERIALS
from halbax._magnet.shapes import SHAPES
from halbax._metrics.table import METRICS
from tests.extensions.metric import FIRST_TWO_ERRORS
from tests.extensions.shape import Bar
from tests.extensions.shield import LAMINATED_STEEL
from tests.oracles import quadrature

pytestmark = pytest.mark.filterwarnings("ignore:Rigid magnets leak")

RING = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2, "Br": 1.3, "R": 0.025}
ERRORS = {"sigma_Br": 0.01, "sigma_angle": 0.01, "sigma_position": 5e-5}


@pytest.fixture(scope="module", autouse=True)
def entries():
    """All three at once, since a changed table drops every compiled program."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(METRICS, "first_two_errors", FIRST_TWO_ERRORS)
        patch.setitem(SHAPES, "bar", Bar())
        patch.setitem(SHIELD_MATERIALS, "laminated", LAMINATED_STEEL)
        yield


class TestMetric:
    @staticmethod
    def by_quadrature(R):
        ring = quadrature.ring("trapezoid", **RING | {"R": R})
        total = abs(ring.total(9))
        return 1e4 * (total[6] + total[8]) / total[0]

    def test_scan(self):
        study = hx.Study(**RING | {"R": [0.022, 0.025, 0.03]}, maximize="first_two_errors")
        rows = hx.scan(study).best
        assert [row["R"] for row in rows] == [0.022, 0.025, 0.03]
        for row in rows:
            assert row["first_two_errors"] == pytest.approx(self.by_quadrature(row["R"]), rel=1e-9)

    def test_optimize(self):
        limit = f"first_two_errors <= {self.by_quadrature(0.023)}"
        study = hx.Study(**RING | {"R": hx.Range(0.022, 0.03)}, minimize="R", require=limit)
        assert hx.optimize(study).best["R"] == pytest.approx(0.023, rel=1e-4)

    def test_tolerance(self):
        limit = self.by_quadrature(RING["R"])
        study = hx.Study(**RING, **ERRORS, require=f"first_two_errors <= {limit}")
        result = hx.tolerance(study, samples=200)
        expected = abs(result.harmonics[:, [6, 8]]).sum(axis=1)
        np.testing.assert_allclose(result.metrics["first_two_errors"], expected, rtol=1e-9)
        assert 0 < result.yield_ == np.mean(expected <= limit) < 1


class TestShape:
    @staticmethod
    def as_polygons(r_o=0.02, **others):
        """The same bars by their corners, whose field is summed edge by edge."""
        h, turns = 0.01 * np.tan(np.pi / 8), np.exp(2j * np.pi * np.arange(8) / 8)
        corners = turns[:, None] * np.array(
            [0.01 - 1j * h, r_o - 1j * h, r_o + 1j * h, 0.01 + 1j * h]
        )
        vertices = np.stack([corners.real, corners.imag], axis=-1)
        shared = {"Br": 1.3, "k": 2, "R": 0.025, "r_ref": 0.005}
        return hx.Blocks(vertices=vertices, easy_axis=np.angle(turns**2), **shared, **others)

    def test_scan(self):
        study = hx.Study(**RING | {"r_o": [0.015, 0.02, 0.0248]}, shape="bar")
        result = hx.scan(study)
        assert (len(result.best), result.invalid) == (2, {"corners_through_shield": 1})
        for row in result.best:
            for name, value in hx.metrics(self.as_polygons(row["r_o"])).items():
                # The series of the errors stop at 1e-7 of their sums of squares.
                assert row[name] == pytest.approx(float(value), rel=1e-7), name

    def test_optimize(self):
        field = float(hx.metrics(self.as_polygons(0.017))["main_field"])
        keys = RING | {"shape": "bar", "r_o": hx.Range(0.012, 0.022)}
        study = hx.Study(**keys, minimize="magnet_area", require=f"main_field >= {field} T")
        assert hx.optimize(study).best["r_o"] == pytest.approx(0.017, rel=1e-6)

    def test_tolerance(self):
        of_ring = hx.tolerance(hx.Design(**RING, **ERRORS, shape="bar"), samples=200)
        of_blocks = hx.tolerance(self.as_polygons(**ERRORS), samples=200)
        np.testing.assert_allclose(of_ring.rms[:12], of_blocks.rms[:12], rtol=1e-6)

    @pytest.mark.slow
    @pytest.mark.parametrize("others", [{"grade": "N42"}, {"length": 0.015}], ids=str)
    def test_with_recoil_or_a_length(self, others):
        found = hx.metrics(hx.Design(**RING, shape="bar", **others))
        for name, value in hx.metrics(self.as_polygons(**others)).items():
            # The two solves with recoil have different panels, and each is good to 0.1 units.
            units = 0.1 if "grade" in others else 1e-6
            bound = units * (1 if METRICS[name].is_relative else 1e-4 * float(value))
            assert float(found[name]) == pytest.approx(float(value), abs=bound), name


class TestShield:
    LAMINATED = RING | {"shield_material": "laminated", "thickness": 0.001}
    SOLID = RING | {"mu_shield": 251, "shield_density": 2000, "thickness": 0.001}  # its equivalent

    def test_scan(self):
        keys = {"thickness": [0.0005, 0.001, 0.002], "minimize": "stray_field"}
        keys |= {"require": "wall_flux <= 2 T"}
        found, expected = (hx.scan(hx.Study(**x | keys)).best for x in (self.LAMINATED, self.SOLID))
        assert len(found) == 3
        for name in ("stray_field", "wall_flux", "image_error", "shield_mass"):
            assert [row[name] for row in found] == pytest.approx([x[name] for x in expected], 1e-12)

    def test_scans_assume_nothing_of_its_law(self):
        grid = {"r_o": hx.Range(0.012, 0.02, 10**4), "R": hx.Range(0.022, 0.03, 10**3)}
        for material in ({}, {"grade": "N42"}):
            jobs = [job_for(hx.Study(**x | grid | material)) for x in (self.LAMINATED, self.SOLID)]
            assert [route_of(x, x.tilings[0]).walker is Scanner for x in jobs] == [True, False]

    def test_optimize(self):
        solid = hx.Design(**self.SOLID, r_stray=0.04)
        limit = f"stray_field <= {float(hx.metrics(solid, 'stray_field')['stray_field'])} T"
        keys = self.LAMINATED | {"thickness": hx.Range(0.0002, 0.003), "r_stray": 0.04}
        best = hx.optimize(hx.Study(**keys, minimize="shield_mass", require=limit)).best
        assert best["thickness"] == pytest.approx(0.001, rel=1e-4)

    def test_tolerance(self):
        keys = ERRORS | {
            "sigma_shield": 1e-4,
            "require": ["stray_field <= 1 G", "wall_flux <= 1 T"],
        }
        found, expected = (
            hx.tolerance(hx.Study(**x, **keys), samples=200) for x in (self.LAMINATED, self.SOLID)
        )
        for name in ("stray_field", "wall_flux", "total_error"):
            assert np.ptp(found.metrics[name]) > 0
            np.testing.assert_allclose(found.metrics[name], expected.metrics[name], rtol=1e-9)
