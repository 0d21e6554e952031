"""`forces`: what the holder of a magnet must bear."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array

from halbax._errors import Caution, warn
from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.design import check_is_magnet
from halbax._magnet.model import Model
from halbax._magnet.prisms import block_counts
from halbax._magnet.validity import one_or_nan
from halbax._magnet.values import as_arrays, is_finite
from halbax._metrics.batching import over_designs
from halbax._metrics.cautions import cautions
from halbax._metrics.finite_cautions import of_the_mesh, of_work
from halbax._metrics.staged import Effort, Staged, on_device
from halbax._numerics.compiled import compiled
from halbax._numerics.tracing import is_traced
from halbax._physics.discretisation import Discretisation, is_single
from halbax._physics.forces import Loads, forces_of
from halbax._physics.models import solved
from halbax._physics.proportions import proportions_of
from halbax._physics.solved import Solved
from halbax._tables import Displayed, Section, Table

_NOISE = 1e-6  # of the largest force: what is left of sums that cancel is shown as zero
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class RingForces:
    """The sums over each ring, and then over its mirror image if it has one. `Blocks` are one."""

    force: Array  # (..., rings, 3)
    torque: Array  # about the point of the axis at the ring's middle
    names: tuple[str, ...] = field(metadata=_STATIC)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Forces(Displayed):
    """Magnetic forces in N and torques in N·m, along x, y and z; if endless, per metre."""

    force: Array  # (..., blocks, 3), in the order of `export.csv`
    torque: Array  # about each block's centroid
    rings: RingForces
    shield: Array  # (..., 3): the force on the shield
    model: Model = field(metadata=_STATIC)
    is_per_metre: bool = field(metadata=_STATIC)

    def summary(self) -> dict[str, Any]:
        """Of one magnet, for JSON: the largest force, and those on the rings and the shield."""
        sizes, rings = np.linalg.norm(np.asarray(self.force), axis=-1), jax.device_get(self.rings)
        return {
            "largest_force": float(sizes.max()),
            "block": int(np.argmax(sizes >= (1 - _NOISE) * sizes.max())),
            "rings": [
                {"name": name, "force": force.tolist(), "torque": torque.tolist()}
                for name, force, torque in zip(rings.names, rings.force, rings.torque, strict=True)
            ],
            "shield": np.asarray(self.shield).tolist(),
            "per_metre": self.is_per_metre,
        }

    def sections(self) -> list[Section]:
        if batch := self.force.shape[:-2]:
            return [f"Forces in {batch} designs: {self.model}"]
        found = self.summary()
        largest, block = found["largest_force"], found["block"]
        N, Nm = ("N/m", "N*m/m") if self.is_per_metre else ("N", "N*m")

        def cells(force: Any, *torque: float) -> list[str]:
            # A torque's noise is that of a force on an arm of about a centimetre.
            values = [*((x, 1.0) for x in force), *((x, 0.01) for x in torque)]
            texts = [
                f"{x:.4g}" if not abs(x) < _NOISE * largest * arm else "0" for x, arm in values
            ]
            return texts + [""] * (4 - len(texts))

        rows = [[f"block {block}, the most: {largest:.4g}", *cells(np.asarray(self.force)[block])]]
        if len(found["rings"]) > 1:
            rows += [[x["name"], *cells(x["force"], x["torque"][2])] for x in found["rings"]]
        if self.model.shield != "none":
            rows.append(["the shield", *cells(found["shield"])])
        header = "on", *(f"F{axis}\n{N}" for axis in "xyz"), f"torque about the axis\n{Nm}"
        return [Table("Forces", header, rows, label_columns=1)]


def forces(magnet: Magnet) -> Forces:
    """The magnetic force and torque on each block, on each ring, and the force on the shield.

    They include recoil and the shield, and are in N and N·m; for an endless magnet, per metre.
    Blocks that touch pull as they do across a vanishing gap. The axes of an array of designs come
    first. It works under `jax.jit`, `jax.vmap` and `jax.grad`, with M as a plain number.
    """
    check_is_magnet(magnet, "forces")
    counts = block_counts(magnet)
    warn([*cautions(magnet, {}), *of_work(magnet, ()), *of_the_mesh(magnet, {}, ())])
    plan = Discretisation.of(magnet).with_blocks(magnet)
    if is_single(magnet):
        warn(_near_wall(magnet, plan))
        return staged_forces(Staged(magnet, plan))
    return _as_result(magnet, _over_designs(magnet, plan), counts)


def staged_forces(staged: Staged) -> Forces:
    """Those of one magnet, whose discretisation is `with_blocks`."""
    magnet = staged.as_given
    effort: Effort = "least" if staged.discretisation.is_small else "most"
    counts = block_counts(magnet)
    loads = staged.read(_loads, ("blocks",), staged.one_or_nan, label="the forces", effort=effort)
    return _as_result(magnet, loads, counts)


def _near_wall(magnet: Magnet, plan: Discretisation) -> list[Caution]:
    """Whether the tube's modes, which go out to the wall and back, have not converged."""
    shield = shield_of(magnet)
    if plan.sampling is None or shield is None or not shield.is_separable:
        return []
    reach = proportions_of(magnet).reach
    caution = Caution(
        "corner-near-wall",
        f"A corner is within {100 * (1 - reach):.2g} % of the wall, where forces may be off by up "
        "to 3 % with a length. Check the result with a higher resolution.",
    )
    return [caution] if reach ** (2 * plan.sampling.modes_of_wall.orders) > 0.1 else []


def _loads(model: Solved, factor: Array) -> Loads:
    return jax.tree.map(lambda x: x * factor, forces_of(model))


@compiled(static_argnums=1, label=lambda _: "the forces")
def _over_designs(magnet: Magnet, discretisation: Discretisation) -> Loads:
    def of_one(one: Magnet) -> Loads:
        return _loads(solved(one, discretisation), one_or_nan(one))

    return over_designs(of_one, as_arrays(magnet), designs_at_once=1)


def _as_result(magnet: Magnet, loads: Loads, counts: tuple[int, ...]) -> Forces:
    """Without the spare slots that follow the blocks of a single ring."""
    blocks = int(np.dot(counts, np.add(magnet.mirrored, 1)))
    force, torque = (
        on_device((x if is_traced(x) else np.asarray(x))[..., :blocks, :]) for x in loads[:2]
    )
    names = tuple(
        (prefix.rstrip(".") or "all blocks") + image
        for prefix, is_mirrored in zip(magnet.prefixes, magnet.mirrored, strict=True)
        for image in ("", " mirrored")[: 1 + is_mirrored]
    )
    rings = RingForces(loads.ring_force, loads.ring_torque, names)
    return Forces(force, torque, rings, loads.shield, magnet.model, not is_finite(magnet))
