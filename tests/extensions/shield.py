"""A shield from outside the package: a stack of thin rings of steel, with spacers between them."""

from halbax._magnet.materials import ShieldMaterial
from halbax._magnet.shield import RealShield

STACKING_FACTOR = 0.25  # the share of the length that is steel


class LaminatedShield(RealShield):
    """Flux in the plane sees the steel and the spacers side by side."""

    def __init__(self, R, offset, thickness, mu, density, **ends):
        mean_mu = 1 + STACKING_FACTOR * (mu - 1)
        super().__init__(R, offset, thickness, mean_mu, STACKING_FACTOR * density, **ends)


class Laminations(ShieldMaterial):
    wall = LaminatedShield


LAMINATED_STEEL = Laminations(mu=1001.0, flux_limit=1.39, density=8000.0)
