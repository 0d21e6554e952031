"""One small grid with every kind of fault, which the scan tests share to save compilations."""

import numpy as np

import halbax as hx

AXES = {
    "r_i": np.linspace(0.008, 0.014, 7),
    "r_o": np.linspace(0.012, 0.022, 11),
    "R": np.linspace(0.016, 0.036, 21),
    "M": [3, 4, 6, 8, 11],
    "k": [2, 3, 4],
}
REQUIRE = ["main_field >= 0.15 T", "outer_radius <= 30 mm"]


def small_study(**changes):
    return hx.Study(
        r_i=hx.Range("8 mm", "14 mm", 7),
        r_o=hx.Range("12 mm", "22 mm", 11),
        R=hx.Range("16 mm", "36 mm", 21),
        M=AXES["M"],
        k=AXES["k"],
        Br=1.3,
        require=REQUIRE,
    ).replace(**changes)
