"""The field at any point."""

from jax import Array
from jax.typing import ArrayLike

from halbax._model.blocks import Blocks
from halbax._model.design import Design


def field(design: Design | Blocks, xy: ArrayLike) -> Array:
    raise NotImplementedError
