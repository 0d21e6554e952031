"""The Monte Carlo beside magpylib, and what random_error and rotated cubes cost a scan."""

import functools

import magpylib
import numpy as np
from scipy.spatial.transform import Rotation

import halbax as hx
from benchmarks.harness import SCANS, cold_and_warm, heading, report, run_python, timed

SAMPLES = 10**6
RING = {"shape": "cube", "r_i": 0.020, "r_o": 0.027, "M": 16, "k": 2}
REMANENCE = {"sigma_Br": 0.01, "sigma_angle": float(np.radians(1))}
POSITION = REMANENCE | {"sigma_position": 5e-5}
EVERYTHING = POSITION | {"sigma_shield": 1e-4}
ORDERS = 24  # magpylib gets as many points on the circle: the fewest that give these orders
LENGTH = 4.0


def draw_cubes(design, rings):
    """The centres, turns and polarisations, in their own frames, of (rings, M) cubes."""
    noise = np.random.default_rng(0).normal(size=(4, rings, design.M))
    azimuth = np.broadcast_to(2 * np.pi * np.arange(design.M) / design.M, noise[0].shape)
    centre = (design.r_i + design.r_o) / 2 * np.exp(1j * azimuth)
    centre += (design.sigma_position or 0) * (noise[0] + 1j * noise[1])
    easy_axis = (design.k - 1) * azimuth + design.sigma_angle * noise[2]
    remanence = (1 + design.sigma_Br * noise[3]) * np.exp(1j * easy_axis)
    return in_space(centre), azimuth, in_space(remanence)


def in_space(z):
    return np.stack([z.real, z.imag, np.zeros(z.shape)], axis=-1)


def circle(design):
    return design.r_ref * np.exp(2j * np.pi * np.arange(ORDERS) / ORDERS)


def with_objects(design, rings):
    """B* on the circle, from one `getB` a ring: magpylib as it is usually called."""
    side = design.r_o - design.r_i
    fields = []
    for ring in zip(*draw_cubes(design, rings), strict=True):
        cubes = [
            magpylib.magnet.Cuboid(
                position=centre,
                orientation=Rotation.from_rotvec([0, 0, turn]),
                dimension=(side, side, LENGTH),
                polarization=polarization,
            )
            for centre, turn, polarization in zip(*ring, strict=True)
        ]
        fields.append(magpylib.getB(cubes, in_space(circle(design)), sumup=True) @ [1, -1j, 0])
    return np.array(fields)


def with_arrays(design, rings, at_once=16):
    """The same from magpylib's array function, for many rings a call: its fastest route."""
    side = design.r_o - design.r_i
    centres, turns, polarizations = draw_cubes(design, rings)
    fields = []
    for start in range(0, rings, at_once):
        some = slice(start, start + at_once)
        back = np.exp(-1j * turns[some, :, None])
        points = (circle(design) - (centres[some] @ [1, 1j, 0])[..., None]) * back
        B = magpylib.func.cuboid_field(
            "B",
            observers=in_space(points).reshape(-1, 3),
            dimensions=(side, side, LENGTH),
            polarizations=np.repeat(polarizations[some].reshape(-1, 3), ORDERS, axis=0),
        )
        fields.append(((B @ [1, -1j, 0]).reshape(points.shape) * back).sum(axis=1))
    return np.concatenate(fields)


def check_same_spread(design, result, fields):
    drawn = hx.multipoles(design, ORDERS)
    added = np.fft.fft(fields) / ORDERS - np.asarray(drawn.total)
    rms = 1e4 * np.sqrt(np.mean(np.abs(added) ** 2, axis=0)) / float(drawn.main_field)
    np.testing.assert_allclose(rms[:8], result.rms[:8], rtol=2 / np.sqrt(len(fields)))


def monte_carlo():
    for label, sigmas in (("Br and angle", REMANENCE), ("Br, angle and position", POSITION)):
        heading(f"{SAMPLES:,} rings of 16 cubes, no shield, {ORDERS} orders; errors in {label}")
        design = hx.Design(**RING, **sigmas)
        ours = timed(functools.partial(hx.tolerance, design, samples=SAMPLES, progress=False))
        rate = SAMPLES / ours.seconds
        report("halbax", rate / 1e6, unit="million rings/s")
        report("compilation", ours.compile_seconds, unit="s")
        for route, function, rings in (
            ("objects", with_objects, 128),
            ("arrays", with_arrays, 1024),
        ):
            theirs = timed(functools.partial(function, design, rings), repeats=2)
            check_same_spread(design, ours.result, theirs.result)
            report(f"magpylib, {route}", rings / theirs.seconds, unit="rings/s")
            report(f"halbax over magpylib, {route}", rate * theirs.seconds / rings, at_least=1000)

    heading("The same ring in a shield, with all four kinds of error")
    shielded = RING | EVERYTHING | {"R": 0.030}
    ours = timed(lambda: hx.tolerance(hx.Design(**shielded), samples=SAMPLES, progress=False), 1)
    report("halbax", SAMPLES / ours.seconds / 1e6, unit="million rings/s")
    script = f"import halbax as hx; hx.tolerance(hx.Design(**{shielded}), samples={SAMPLES})"
    report("peak memory", run_python("-c", script).peak_gigabytes, at_most=1, unit="GB")


def scan_seconds(grid, objective):
    study = hx.Study(**grid, minimize=objective)
    timing = timed(lambda: hx.scan(study, progress=False), repeats=2)
    return timing.seconds, timing.result.designs


def scans():
    close = {
        "r_i": hx.Range("18 mm", "22 mm", 50),
        "r_o": hx.Range("23 mm", "28 mm", 100),
        "R": hx.Range("28 mm", "45 mm", 500),
        "M": range(8, 28),
    }
    mri = {
        "r_i": hx.Range("140 mm", "144 mm", 10),
        "r_o": hx.Range("150 mm", "156 mm", 20),
        "R": hx.Range("160 mm", "220 mm", 500),
        "M": range(40, 57),
    }
    for shape, grid in (("trapezoid", close), ("cube", close), ("rotated_cube", mri)):
        grid = grid | {"shape": shape, "k": 2}
        plain, designs = scan_seconds(grid, "image_error")
        heading(f"A scan of {designs:,} rings, {shape}")
        report("least image_error", designs / plain / 1e6, unit="million designs/s")
        both, _ = scan_seconds(grid | EVERYTHING, {"image_error": 1, "random_error": 1})
        report("time with random_error as well, all four kinds", both / plain, at_most=10)


def whole_command():
    heading("halbax tolerance scans/mri-ring.toml")
    cold, warm = cold_and_warm("tolerance", SCANS / "mri-ring.toml")
    report("cold", cold, unit="s")
    report("warm", warm, unit="s")


if __name__ == "__main__":
    monte_carlo()
    scans()
    whole_command()
