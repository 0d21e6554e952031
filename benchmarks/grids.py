"""The grid that the scan benchmarks share."""

import dataclasses

import numpy as np

import halbax as hx
from halbax._engines.scan import job_for, run_job

BR, LEAST_FIELD, MOST_RADIUS, GAP = 1.3, 0.2, 0.030, 0.0005


def grid_study(shape="trapezoid", r_o_points=100, **changes):
    """10⁸ designs, or a million for each point of r_o."""
    return hx.Study(
        shape=shape,
        r_i=hx.Range(0.008, 0.014, 50),
        r_o=hx.Range(0.015, 0.025, r_o_points),
        R=hx.Range(0.018, 0.040, 400),
        M=hx.Range(6, 30),
        k=[2, 3],
        Br=BR,
        require=[f"main_field >= {LEAST_FIELD} T", f"outer_radius <= {MOST_RADIUS} m"],
    ).replace(**changes)


def grid_axes(r_o_points=100):
    """The same grid, for the baselines."""
    return {
        "r_i": np.linspace(0.008, 0.014, 50),
        "r_o": np.linspace(0.015, 0.025, r_o_points),
        "R": np.linspace(0.018, 0.040, 400),
        "M": np.arange(6, 31),
        "k": np.array([2, 3]),
    }


def exhaustive(study, precision="float64"):
    """The scan with nothing skipped or interpolated."""
    job = dataclasses.replace(job_for(study, precision=precision), is_exhaustive=True)
    return run_job(job, progress=False)
