"""A metric from outside the package: the sizes of the harmonics n = 7 and n = 9, added up."""

from halbax._metrics.record import Metric
from halbax._units import ERROR


def _first_two_errors(model):
    return (abs(model.harmonic(7)) + abs(model.harmonic(9)))[0]


FIRST_TWO_ERRORS = Metric(ERROR, ("harmonics",), _first_two_errors, is_error=True)
