"""Rings with a length, beside magpylib and finite elements. `--full` adds the slow comparisons."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from magpylib import core

import halbax as hx
from benchmarks.harness import cold_and_warm, heading, report, run_python, timed
from tests.oracles import cuboids

GRID = {
    "r_i": np.linspace(0.008, 0.012, 25),
    "r_o": np.linspace(0.015, 0.020, 25),
    "R": np.linspace(0.023, 0.040, 100),
    "length": np.linspace(0.01, 0.05, 40),
    "M": np.array([8, 10, 12, 16]),
}
RIVAL_DESIGNS = 4000
REAL = {"M": 8, "k": 2, "grade": "N42", "thickness": 0.002, "mu_shield": 1000.0}
PAPER = {"r_i": 0.01, "r_o": 0.02, "R": 0.023, "length": 0.02}
RINGS = 256
POINTS = 10**5
# From coarse to fine: the order, and the size of the elements along the blocks' edges.
MESHES = [(2, 0.15), (3, 0.25), (3, 0.15), (4, 0.2), (4, 0.15), (4, 0.1)]


def central_field_by_magpylib(r_i, r_o, length, M):
    """Bare dipoles of trapezoids, from the charged triangles of their sides.

    The blocks are turned copies, so magpylib is given one block of each design, and no end faces.
    """
    side = 1 + 1j * np.tan(np.pi / M)
    corners = np.stack([r_i * side.conj(), r_o * side.conj(), r_o * side, r_i * side], axis=-1)
    total = 0.0
    for part, J in enumerate((1 + 0j, 1j)):
        triangles, J = cuboids.side_triangles(corners, J + 0 * r_i, -length / 2, length / 2)
        J = J.reshape(-1, 3)
        B = core.triangle_Bfield(np.zeros_like(J), triangles.reshape(-1, 3, 3), J)
        total = total + (-1) ** part * B[:, part].reshape(len(M), -1).sum(axis=1)
    return M / 2 * total


def rigid_grid():
    study = hx.Study(k=2, **GRID, maximize="strength")
    count = np.prod([len(axis) for axis in GRID.values()])
    heading(f"a rigid grid of {count:,} rings with a length, in a shield")
    rng = np.random.default_rng(0)
    bare = {name: rng.choice(axis, RIVAL_DESIGNS) for name, axis in GRID.items() if name != "R"}
    rival = timed(lambda: central_field_by_magpylib(**bare), 1)
    first = hx.Design(k=2, **{name: x[0] for name, x in bare.items()})
    np.testing.assert_allclose(
        hx.metrics(first, "strength")["strength"], rival.result[0], rtol=1e-8
    )
    rival_rate = RIVAL_DESIGNS / rival.seconds
    report("magpylib with no shield, one block a design", rival_rate, unit="designs/s")
    for name in ("strength", "integrated_strength"):
        ranked = study.replace(maximize=name)
        rate = count / timed(lambda ranked=ranked: hx.scan(ranked, progress=False).best, 1).seconds
        report(f"halbax, by {name}", rate, unit="designs/s", at_least=1e7)
        report(f"halbax over magpylib, by {name}", rate / rival_rate, at_least=10_000)


def rigid_rings_in_cans():
    rings = {"r_i": hx.Range(0.008, 0.012, 200), "r_o": hx.Range(0.015, 0.020, 200)}
    cans = {"R": [0.023, 0.026], "overhang": [0.005, 0.01], "aperture": [0.006, 0.01]}
    fixed = {"M": 8, "k": 2, "length": 0.02, "thickness": 0.001, "mu_shield": 1000}
    study = hx.Study(**rings, **cans, **fixed, maximize="integrated_strength")
    heading("40,000 rigid rings in each of 8 linear cans")
    run = timed(lambda: hx.scan(study, progress=False), 1)
    alone = hx.metrics(run.result.design, "integrated_strength")["integrated_strength"]
    np.testing.assert_allclose(run.result.best[0]["integrated_strength"], alone, rtol=1e-5)
    report("halbax", run.result.designs / run.seconds, unit="designs/s", at_least=1e5)
    report(
        "halbax, for each second of a core", run.result.designs / run.cpu_seconds, unit="designs"
    )


def unrelated_rings(with_finite_elements):
    heading(f"{RINGS} unrelated rings of 8 trapezoids with a grade, a wall and a length")
    r_i, ratio, gap, length = (
        np.random.default_rng(0)
        .uniform([0.008, 1.5, 1.1, 0.01], [0.012, 2.2, 1.4, 0.04], (RINGS, 4))
        .T
    )
    rings = hx.Design(r_i=r_i, r_o=r_i * ratio, R=r_i * ratio * gap, length=length, **REAL)
    rate = RINGS / timed(lambda: hx.metrics(rings, "strength"), 1).seconds
    report("halbax (the aim is 1,000)", rate, unit="rings/s")
    if with_finite_elements:
        report("halbax over NGSolve", rate * seconds_of_finite_elements(), at_least=1000)


def seconds_of_finite_elements():
    """Of the coarsest mesh that is as accurate as halbax, against halbax at resolution 6."""
    from tests.oracles import fem3d

    ring, points = hx.Design(**PAPER, **REAL), 1e-3 * np.array([[0, 0, 0], [5, 0, 0], [3, 1, 10]])
    best = hx.field(ring.replace(resolution=6), points)

    def error(B):
        return abs(B - best).max() / abs(best).max()

    ours = error(hx.field(ring, points))
    report("error of halbax in B", ours, unit="")
    for order, edge_size in MESHES:
        start = time.perf_counter()
        theirs = error(fem3d.solve(ring, order=order, edge_size=edge_size)(points))
        seconds = time.perf_counter() - start
        report(
            f"NGSolve of order {order}, edges {edge_size}: error {theirs:.1e}", seconds, unit="s"
        )
        if theirs <= ours:
            break
    return seconds


def field():
    heading(f"field at {POINTS:,} points, 16 cubes")
    ring = hx.Design(shape="cube", r_i=0.020, r_o=0.027, M=16, k=2, length=0.007)
    points = np.random.default_rng(0).uniform(-0.035, 0.035, (POINTS, 3))
    ours = timed(lambda: hx.field(ring, points))
    rival = timed(lambda: np.vstack([cuboids.of_cubes(ring, x) for x in np.split(points, 100)]), 0)
    np.testing.assert_allclose(ours.result, rival.result, atol=1e-9)
    report("halbax", POINTS / ours.seconds, unit="points/s")
    report("halbax over magpylib", rival.seconds / ours.seconds, at_least=10)


def field_in_a_tube():
    heading("field of the paper's ring in a steel tube")
    given = PAPER | REAL | {"grade": None}
    for label, reach in (("in the bore", 0.005), ("anywhere", 0.03)):
        points = np.random.default_rng(0).uniform(-reach, reach, (5000, 3))
        run = timed(lambda points=points: hx.field(hx.Design(**given), points), 1)
        report(label, len(points) / run.seconds, unit="points/s")
    script = (
        f"import halbax as hx, numpy as np; ring = hx.Design(**{given})\n"
        "hx.field(ring, np.full((10**6, 3), 0.003)).block_until_ready()"
    )
    report("peak memory for a million points", run_python("-c", script).peak_gigabytes, unit="GB")


def show():
    heading("halbax show with a grade, a wall and a length")
    with tempfile.TemporaryDirectory() as folder:
        hx.save(hx.Design(**PAPER, **REAL), path := Path(folder) / "ring.toml")
        cold, warm = cold_and_warm("show", path)
    least = run_python("-c", "import jax.numpy as jnp; jnp.ones(3).sum().block_until_ready()")
    report("cold", cold, unit="s")
    report("warm, over importing JAX and one operation", warm / least.seconds, at_most=3)


if __name__ == "__main__":
    is_full = "--full" in sys.argv
    rigid_grid()
    rigid_rings_in_cans()
    unrelated_rings(is_full)
    field()
    if is_full:
        field_in_a_tube()
        show()
