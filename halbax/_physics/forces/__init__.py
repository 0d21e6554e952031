"""The force and the torque on each block of a solved magnet, in the field of all else."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._numerics.elementary import root
from halbax._physics.finite.magnet import FiniteMagnet
from halbax._physics.forces import endless, finite
from halbax._physics.proportions import by_identity
from halbax._physics.solved import Solved
from halbax._units import MU_0


class Loads(NamedTuple):
    """In N and N·m; for an endless magnet, per metre. Blocks beyond a ring's M have none."""

    force: Array  # (blocks, 3), in the order of `Prisms`
    torque: Array  # about each block's centroid
    ring_force: Array  # (rings and mirror images, 3)
    ring_torque: Array  # about the point of the axis at the ring's middle
    shield: Array  # (3,)


def _loads(model: Any) -> Loads:
    mutual, shielded, centres = (finite if isinstance(model, FiniteMagnet) else endless).loads(
        model
    )
    force, torque = jnp.split((mutual + shielded) / MU_0, 2, axis=1)
    sizes = np.repeat(model.discretisation.counts, np.add(model.magnet.mirrored, 1))
    in_ring = np.repeat(np.eye(len(sizes), dtype=force.dtype), sizes, axis=1)
    middles = (in_ring.T / sizes[None].astype(force.dtype)) @ (in_ring @ centres[:, 2])
    about_axis = torque + jnp.cross(centres.at[:, 2].add(-middles), force)
    on_shield = 0.0 - shielded[:, :3].sum(axis=0) / MU_0
    return Loads(force, torque, in_ring @ force, in_ring @ about_axis, on_shield)


# Of a model whose discretisation has `counts`, and whose rings all have blocks. Metrics share it.
forces_of: Callable[[Any], Loads] = by_identity(_loads)


def largest_force(model: Solved) -> Array:
    """On any one block."""
    return root((forces_of(model).force ** 2).sum(axis=1).max())


def ring_torques(model: Solved) -> Array:
    """About the axis, on each ring together with its mirror image: (rings,)."""
    torques, mirrored = forces_of(model).ring_torque[:, 2], model.magnet.mirrored
    return np.repeat(np.eye(len(mirrored), dtype=torques.dtype), np.add(mirrored, 1), 1) @ torques
