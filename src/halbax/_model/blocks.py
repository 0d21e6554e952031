"""Any polygons, each with its own remanence."""

from halbax._model.results import Multipoles


class Blocks:
    pass


def block_multipoles(blocks: Blocks, orders: int) -> Multipoles:
    raise NotImplementedError
