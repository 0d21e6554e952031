"""The closed forms, as compiled JAX functions of plain numbers.

All of them broadcast, work under `jax.vmap` and `jax.grad`, and keep the precision of their
inputs. They check nothing: `halbax.Design` does that. The names in ``__all__`` are public; the
submodules are not.
"""

from halbax.formulas.can import closed_can
from halbax.formulas.continuous import continuous_ring
from halbax.formulas.cube import I_m, J_m
from halbax.formulas.images import cylinder_image, dipole_field, plane_image
from halbax.formulas.selection import direct_order, image_order
from halbax.formulas.shield import reflection, transmission
from halbax.formulas.trapezoid import G_m, H_m, g_m, h_m

__all__ = [
    "G_m",
    "H_m",
    "I_m",
    "J_m",
    "closed_can",
    "continuous_ring",
    "cylinder_image",
    "dipole_field",
    "direct_order",
    "g_m",
    "h_m",
    "image_order",
    "plane_image",
    "reflection",
    "transmission",
]
