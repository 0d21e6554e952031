"""Results as plain numbers, which `pytest.approx` can take."""

import numpy as np


def figures_of(metrics):
    return {name: float(value) for name, value in metrics.items()}


def rate_of(sizes, errors):
    """The p of the best fit of errors ∝ sizes^(−p)."""
    return -np.polyfit(np.log(sizes), np.log(np.abs(errors)), 1)[0]
