"""The field that shims add: exactly in free space, and in the magnet by its full model."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._engines.response.assembly import Assembly
from halbax._engines.response.probe import Probe, Reading
from halbax._engines.shim.room import joined
from halbax._engines.shim.slots import Slots
from halbax._magnet.base import BLOCK_FIGURES, EACH, shield_of
from halbax._magnet.blocks import Blocks
from halbax._magnet.pairs import as_pairs
from halbax._magnet.prisms import prisms_of
from halbax._magnet.values import with_values
from halbax._metrics.field import field
from halbax._numerics.compiled import compiled
from halbax._numerics.outline import distance_from_origin
from halbax.formulas.prism import Faces, face_integrals

_CUBES_AT_ONCE, _POINTS_AT_ONCE = 16, 640
_STRONG_IMAGE = (
    0.01  # a cube's image in the shield, over the cube, by their gradients at the centre
)


class ShimFields:
    """Fields at points (P, 3), in T. `B0` is Bx + iBy of the magnet, which the cubes recoil in."""

    def __init__(self, slots: Slots, magnet: Blocks | None, B0: complex = 0j) -> None:
        self.slots, self.magnet, self.B0 = slots, magnet, B0
        self._drawn: dict[bytes, np.ndarray] = {}

    @property
    def is_coupled(self) -> bool:
        """Whether a shield or recoil acts between the magnet and its shims."""
        if self.magnet is None:
            return False
        is_rigid = self.magnet.model.magnets == "rigid" and self.slots.is_rigid
        return not is_rigid or shield_of(self.magnet) is not None

    def drawn(self, points: np.ndarray) -> np.ndarray:
        """B of the magnet with empty trays."""
        if (key := points.tobytes()) not in self._drawn:
            empty = np.full(len(self.slots), np.nan)
            blocks = self.with_shims(empty) if self.is_coupled else self.magnet
            assert blocks is not None
            self._drawn[key] = np.asarray(field(blocks, points))
        return self._drawn[key]

    def added(self, angles: np.ndarray, points: np.ndarray) -> np.ndarray:
        """What a filling adds to B."""
        if not self.is_coupled or np.isnan(angles).all():
            return self.in_free_space(angles, points)
        return np.asarray(field(self.with_shims(angles), points)) - self.drawn(points)

    def in_free_space(self, angles: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The same with no magnet and no shield to answer."""
        J, B = self.slots.polarisations(angles, self.B0), np.zeros(points.shape)
        for run, each in self._each(angles, np.flatnonzero(J), points):
            B += np.einsum("nj,njpd->pd", as_pairs(J[run]), each)
        return B

    def vectors(self, points: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """B (chosen, 2, P, 3) in free space, for a unit Jx and a unit Jy in each slot."""
        runs = self._each(self.slots.first, chosen, points)
        return np.concatenate([each.astype(np.float32) for _, each in runs])

    def with_images(self, directions: np.ndarray, points: np.ndarray) -> np.ndarray | None:
        """The same along `directions` (P, 3) in the shield, (N, 2, P); None if that is weak."""
        slots, shield = self.slots, None if self.magnet is None else shield_of(self.magnet)
        outermost = abs(slots.centre).max()
        if shield is None or (outermost / (2 * shield.R - outermost)) ** 4 < _STRONG_IMAGE:
            return None
        cubes = self._as_blocks(
            slots.corners(slots.first), np.ones(len(slots), complex), slots.z, slots.length
        )
        reading = Reading(Probe(cubes, (), points=points), {"B": directions}, {})
        return np.stack(reading.by_remanence(Assembly(cubes, np.ones(len(slots), bool))), axis=1)

    def with_shims(self, angles: np.ndarray) -> Blocks:
        """The magnet and its shims. Empty slots hold blocks of air, so that the mesh stays."""
        assert self.magnet is not None
        slots, own, is_empty = self.slots, prisms_of(self.magnet), np.isnan(angles)
        blocks = self._as_blocks(
            joined(own.corners, slots.corners(angles)),
            np.r_[own.remanence, np.where(is_empty, 0, slots.Br * np.exp(1j * angles))],
            np.r_[own.z, slots.z],
            np.r_[own.length, slots.length],
        )
        if own.mu_magnet is None and slots.is_rigid:
            return blocks
        along = np.ones(len(own.z)) if own.mu_magnet is None else own.mu_magnet
        across = along if own.mu_transverse is None else own.mu_transverse
        values = {
            EACH + "mu_magnet": np.r_[along, np.where(is_empty, 1, slots.mu_magnet)],
            EACH + "mu_transverse": np.r_[across, np.where(is_empty, 1, slots.mu_transverse)],
        }
        return with_values(blocks, **values)

    def _as_blocks(
        self, corners: np.ndarray, J: np.ndarray, z: np.ndarray, length: np.ndarray
    ) -> Blocks:
        """Rigid blocks in the magnet's shield."""
        assert self.magnet is not None
        figures = (*BLOCK_FIGURES, *(EACH + name for name in BLOCK_FIGURES))
        values: dict[str, object] = dict.fromkeys((*figures, "grade", "temperature", "ids"))
        values |= {"vertices": as_pairs(corners), "remanence": as_pairs(J)}
        r_ref = min(float(self.magnet.r_ref), 0.9 * float(distance_from_origin(corners).min()))
        return with_values(
            self.magnet, **values | {EACH + "z": z, EACH + "length": length, "r_ref": r_ref}
        )

    def _each(
        self, angles: np.ndarray, chosen: np.ndarray, points: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Runs of the `chosen` slots, with B (run, 2, P, 3) for a unit Jx and a unit Jy."""
        slots, corners = self.slots, self.slots.corners(angles)
        batches = np.resize(points, (-(-len(points) // _POINTS_AT_ONCE), _POINTS_AT_ONCE, 3))
        for start in range(0, len(chosen), _CUBES_AT_ONCE):
            run = chosen[start : start + _CUBES_AT_ONCE]
            full = np.resize(run, _CUBES_AT_ONCE)
            cubes = corners[full], slots.z[full], slots.length[full]
            B = np.concatenate(jax.device_get([_of_cubes(*cubes, x) for x in batches]), axis=2)
            yield run, B[: len(run), :, : len(points)]


@compiled(label=lambda *_: "the shims' field")
def _of_cubes(corners: Array, z: Array, length: Array, points: Array) -> Array:
    """B (cubes, 2, P, 3) outside the cubes, for a unit Jx and a unit Jy."""
    low, high = ((z + side * length / 2)[:, None, None] for side in (-1, 1))
    f = Faces.between(corners[..., None], jnp.roll(corners, -1, axis=1)[..., None], low, high)
    along, normal, axial = face_integrals(f, *points.T[:, None, None], 0.0)
    tangents, normals = (jnp.stack(x, axis=1)[..., 0] for x in ((f.tx, f.ty), (f.ty, -f.tx)))
    flat = sum(
        jnp.einsum("njf,ndf,nfp->njpd", normals, *x) for x in ((tangents, along), (normals, normal))
    )
    return jnp.concatenate([flat, (normals @ axial)[..., None]], axis=-1) / (4 * jnp.pi)
