"""One magnet with a length, in its tube."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from halbax._magnet.prisms import prisms_of
from halbax._numerics.elementary import Real
from halbax._physics import reverse_field
from halbax._physics.blockwise import Blockwise
from halbax._physics.discretisation import Cutting, Reach, Sampling
from halbax._physics.finite import axis, leakage, recoil, sphere
from halbax._physics.finite.body import Body, body_of
from halbax._physics.finite.polarised import Polarised
from halbax._physics.finite.recoil import Induced, Interactions
from halbax._physics.segments import segmented
from halbax._physics.solved import ALL_OF_THE_FIELD, Known, Stage
from halbax._physics.wall.waves import Waves

_SOLVE = ("body", "interactions")
_SOLVED = ("body", "induced")


class FiniteMagnet(Blockwise):
    stages: ClassVar[Mapping[str, Stage]] = {
        "body": Stage("the blocks", (), ALL_OF_THE_FIELD, is_solve=True, is_of_shield=False),
        "interactions": Stage("the mesh", ("body",), (), is_solve=True, is_of_shield=False),
        "induced": Stage("the solve", _SOLVE, ALL_OF_THE_FIELD, True, check=recoil.check),
        "induced_alone": Stage("the solve", _SOLVE, ("direct",), True, False, recoil.check),
        "series": Stage("the multipoles", _SOLVED, ("harmonics",)),
        "series_alone": Stage("the multipoles", ("body", "induced_alone"), ("direct",)),
        "central_field": Stage("the central field", (*_SOLVED, "series"), ("centre",)),
        "sphere_samples": Stage("the field on the sphere", _SOLVED, ("sphere",)),
    }
    rings_at_once = 1
    designs_at_once = 4

    @cached_property
    def body(self) -> Body:
        return body_of(self.magnet, self.discretisation.counts, self._cutting)

    @cached_property
    def interactions(self) -> Interactions | None:
        return None if self.body.chi is None else recoil.interactions_of(self.body, self._cutting)

    @cached_property
    def induced(self) -> Induced | None:
        if self.interactions is None:
            return None
        return recoil.induced(self.body, self._cutting, self.interactions, self.shield)

    @cached_property
    def induced_alone(self) -> Induced | None:
        """With no shield; None if that is `induced`."""
        if self.shield is None or self.interactions is None:
            return None
        return recoil.induced(self.body, self._cutting, self.interactions, None)

    @cached_property
    def cells(self) -> Polarised:
        return Polarised(self.body, self.induced and self.induced.cells, self.shield)

    def in_shield(self, m: Array) -> tuple[Array, Array]:
        return self.cells.integrated(m, self.r_ref)

    def alone(self, m: Array) -> Array | None:
        if self.induced_alone is None:
            return None
        return Polarised(self.body, self.induced_alone.cells, None).integrated(m, self.r_ref)[0]

    def on_axis(self, z: Real) -> Array:
        """The complex main order at r_ref, in T, from its limit on the axis at one z."""
        n = self.main_order + 1
        z = jnp.asarray(z, n.dtype)
        direct = self._over_axis_sources(axis.direct, z, n)
        return direct if self.shield is None else direct + self._image_on_axis(z, n)

    @cached_property
    def central_field(self) -> Array:
        return abs(self.on_axis(self.middle))

    @cached_property
    def sphere_samples(self) -> Array:
        """abs(B) on the sphere r_ref over that at its centre, less one, in `sphere.directions`."""
        return sphere.samples(self.cells, self._sampling, self.r_ref)

    def inhomogeneity(self) -> Array:
        """The peak to peak of `sphere_samples`; NaN for any magnet but a dipole."""
        return jnp.where(self.main_order == 0, sphere.peak_to_peak(self.sphere_samples), jnp.nan)

    def field(self, points: Array, reach: Reach | None = None) -> Array:
        assert reach is not None
        return self.cells.field(points, reach)

    def wall_flux(self) -> Array:
        return leakage.wall_flux(self.cells, self._sampling)

    def stray_field(self) -> Array:
        if self.shield and self.shield.is_opaque:
            return jnp.zeros_like(self.r_ref)
        if "z_stray" in self.magnet.given:  # which an endless shield does not allow
            waves = Waves.of(self.magnet, 1, 1, self.r_ref.dtype)
            return leakage.around(
                self.cells.bare_field, self.cells, self._sampling, self.magnet, waves
            )
        return leakage.stray_field(self.cells, self._sampling, self.magnet.r_stray)

    def demagnetised_share(self) -> Array:
        return reverse_field.of_finite(self.cells, self._Hcj, self._distinct, self.discretisation)

    def kept(self, is_kept: Array) -> Known:
        body, induced = self.body, self.induced
        return {
            "body": body._replace(rigid=body.rigid.only(is_kept)),
            "induced": induced and induced._replace(cells=induced.cells.only(is_kept)),
            "induced_alone": None,
        }

    def _image_on_axis(self, z: Array, n: Array) -> Array:
        return self._over_axis_sources(
            axis.image, z, n, self.shield, self.discretisation.stacks_terms
        )

    def _over_axis_sources(
        self, function: Callable[..., Array], z: Array, n: Array, *more: Any
    ) -> Array:
        total = jnp.zeros((), jnp.result_type(n, 1j))
        for sources in self._axis_sources(n):
            nodes = self._sampling.axis_nodes // (2 if sources.corners.shape[1] >= 9 else 1)
            total += function(sources, z, n, self.r_ref, self.discretisation.highest, nodes, *more)
        return total

    def _axis_sources(self, n: Array) -> list[axis.Sources]:
        return [axis.Sources.of(cells, n) for cells in self.cells.parts]

    @property
    def _distinct(self) -> Array:
        """The blocks (T, N) of which all others are copies, field and all."""
        return self.body.present

    @property
    def _Hcj(self) -> Real:
        """Of each block."""
        counts = self.discretisation.counts
        return prisms_of(segmented(self.magnet, counts), counts).Hcj

    @property
    def _cutting(self) -> Cutting:
        assert self.discretisation.cutting is not None
        return self.discretisation.cutting

    @property
    def _sampling(self) -> Sampling:
        return self.discretisation.spatial[1]
