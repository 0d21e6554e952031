"""Field maps, read by openpmd-beamphysics, and the series in the bore that makes them fast."""

import numpy as np
import pytest
from beamphysics import FieldMesh

import halbax as hx
from halbax._numerics.cylinder import Cylinder, Series
from tests.oracles import cuboids

RING = hx.Design(r_i=0.01, r_o=0.02, M=8, k=2, psi=0.4, length=0.02, z=0.005)


def test_the_reader_finds_the_field_at_its_place(cli, tmp_path):
    hx.save(RING, tmp_path / "ring.toml")
    grid = "--grid", "5, 4, 9", "--extent", "4 mm, 3 mm, 80 mm"
    out = tmp_path / "map.h5"
    outcome = cli(
        "export", tmp_path / "ring.toml", "--to", "openpmd", *grid, "--out", out, "--json"
    )
    assert (outcome.status, outcome.json["warnings"]) == (0, [])
    mesh = FieldMesh(str(out))
    assert (mesh.geometry, mesh.shape) == ("rectangular", (5, 4, 9))
    assert mesh.is_static
    assert mesh.is_pure_magnetic
    np.testing.assert_allclose(mesh.maxs, [0.004, 0.003, 0.08])
    points = np.stack(mesh.meshgrid, axis=-1).reshape(-1, 3) + np.array([0, 0, 0.005])
    B = np.stack([mesh.Bx, mesh.By, mesh.Bz], axis=-1).reshape(-1, 3)
    np.testing.assert_allclose(B, cuboids.in_air(RING, points), atol=1e-10)


def test_the_default_map_holds_the_fringes_and_a_short_one_says_that_it_does_not(tmp_path):
    (tmp_path / "map.h5").write_bytes(hx.export.openpmd(RING))
    mesh = FieldMesh(str(tmp_path / "map.h5"))
    assert mesh.Bx[10, 10].sum() * mesh.dz == pytest.approx(0.624052 * 0.02 * np.cos(0.4), rel=5e-3)
    with pytest.warns(hx.HalbaxWarning, match="map-cuts-fringe"):
        hx.export.openpmd(RING, grid=(3, 3, 3), extent=(0.001, 0.001, 0.012))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--grid", "1000,1000,1000"), "above the limit of 5,000,000"),
        (("--grid", "5,5"), "Give x, y and z"),
        (("--grid", "5,5,1"), "whole number from 2"),
        (("--grid", "5,5,x"), "whole number from 2"),
        (("--extent", "4,4,60"), "no unit"),
        (("--extent", "4 mm, 0 mm, 60 mm"), "not positive"),
        (("--extent", "10 mm, 1 mm, 10 mm", "--grid", "3,3,3"), "on an edge of a block"),
        (("--slices", "3"), "means nothing"),
    ],
)
def test_a_refused_map_leaves_no_file(cli, tmp_path, options, message):
    hx.save(RING, file := tmp_path / "ring.toml")
    outcome = cli("export", file, "--to", "openpmd", "--out", tmp_path / "map.h5", *options)
    assert outcome.status == 2
    assert message in " ".join(outcome.err.split())
    assert list(tmp_path.iterdir()) == [file]


def test_a_map_needs_ends_and_a_file(cli, scans):
    assert "--out map.h5" in cli("export", scans / "paper-dipole.toml", "--to", "openpmd").err
    with pytest.raises(hx.InputError, match="Give a length"):
        hx.export.openpmd(RING.replace(length=None, z=None))


@pytest.mark.parametrize("turns", [64, 256])
def test_the_series_gives_the_potential_of_charges_on_the_clear_radius(turns):
    def potentials(points):
        charges = np.array([[1, 0, 0.3], [-0.6, 0.8, -0.5]])
        return 1 / np.linalg.norm(points[..., None, :] - charges, axis=-1)

    cylinder, rng = Cylinder.over(-1.0, 1.0, 1.0, turns), np.random.default_rng(0)
    w = cylinder.radius * np.r_[0, 1, rng.uniform(size=998)] * np.exp(7j * rng.uniform(size=1000))
    points = np.column_stack([w.real, w.imag, np.linspace(-1, 1, 1000)])
    found = Series(cylinder, potentials(cylinder.points)).at(points)
    np.testing.assert_allclose(found, potentials(points), rtol=2e-6)


@pytest.mark.slow
def test_many_points_come_from_the_series_and_agree_with_few(monkeypatch):
    ring = RING.replace(z=0.0, R=0.023, thickness=0.002, mu_shield=1000)
    points = np.random.default_rng(0).uniform(-1, 1, (60_000, 3)) * [0.005, 0.005, 0.03]
    points[:3] = [0.0099, 0, 0], [np.nan, 0, 0], [0, 0, np.inf]
    few, counts, at = hx.field(ring, points[:500]), [], Series.at
    monkeypatch.setattr(Series, "at", lambda self, x: counts.append(len(x)) or at(self, x))
    np.testing.assert_allclose(hx.field(ring, points)[:500], few, atol=2e-7)
    assert counts[-1] == len(points) - 3
