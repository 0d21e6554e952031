"""Blocks that are each other's mirror images in z = 0."""

import numpy as np

from halbax._engines.response.assembly import Assembly

_DIGITS = 10  # of lengths in m, and of remanences in T


def mirror_twins(assembly: Assembly) -> np.ndarray:
    """A label (N,) from 0 up for each block, which twins share if the whole magnet is symmetric."""
    p, alone = assembly.prisms, np.arange(len(assembly))
    if p.length is None:
        return alone
    figures = (x for x in (p.mu_magnet, p.mu_transverse) if x is not None)
    rows = np.column_stack(
        [p.corners, p.remanence, abs(p.z), p.length, assembly.is_bought, *figures]
    )
    rows = np.hstack([rows.real, rows.imag]).round(_DIGITS) + 0.0
    labels = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    return alone if np.bincount(labels, p.z).round(_DIGITS).any() else labels
