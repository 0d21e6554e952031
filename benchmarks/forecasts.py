"""What a slow scan forecasts, over the time that it takes: python -m benchmarks.forecasts [WORD]

With a word, only the jobs whose labels hold it.
"""

import dataclasses
import sys
import warnings
from functools import partial

import halbax as hx
from benchmarks.harness import heading, report, timed
from halbax._engines.scan import job_for, run_job
from halbax._engines.scan.duration import seconds_on

RING = {"r_i": 0.01, "M": 12, "k": 2, "minimize": "total_error"}
LINEAR, STEEL = (
    {"thickness": 0.002} | x for x in ({"mu_shield": 1e3}, {"shield_material": "steel"})
)
SHORT, GRADE = {"length": 0.02}, {"grade": "N42"}
NESTED = {"r_i": 0.012, "rings": [{}, {"r_i": 0.008, "r_o": 0.011}]}
# By label: the points of r_o and of R, and the other keys.
JOBS = {
    "rigid, by worst_harmonic": (50_000, 400, {"minimize": "worst_harmonic"}),
    "rigid, aligned": (1000, 400, {"aligned": True, "k": 3}),
    "rigid, by stray_field": (400, 200, LINEAR | {"minimize": "stray_field"}),
    "rigid, in steel that saturates": (40, 40, STEEL),
    "rigid, with a length": (1000, 100, SHORT | {"maximize": "strength", "minimize": None}),
    "a stack, rigid": (200, 100, NESTED),
    "a stack, with recoil": (8, 16, NESTED | GRADE),
    "with recoil": (600, 100, GRADE),
    "with recoil and a length": (10, 10, GRADE | SHORT | LINEAR),
    "with recoil, in a can": (3, 4, GRADE | SHORT | LINEAR | {"overhang": 0.01}),
}


def main(word=""):
    heading("The forecast of an exhaustive scan over its time; in brackets, the CPU's seconds")
    warnings.simplefilter("ignore", hx.HalbaxWarning)
    for label, (rings, shields, keys) in JOBS.items():
        if word not in label:
            continue
        axes = {"r_o": hx.Range(0.013, 0.018, rings), "R": hx.Range(0.02, 0.03, shields)}
        job = dataclasses.replace(job_for(hx.Study(**RING | axes | keys)), is_exhaustive=True)
        run, forecast = (
            timed(partial(run_job, job, progress=False), 1),
            seconds_on(job, *job.tilings),
        )
        report(f"{label} [{run.cpu_seconds:.2g} for {forecast:.2g}]", forecast / run.seconds)


if __name__ == "__main__":
    main(*(x for x in sys.argv[1:] if x != "--full"))
