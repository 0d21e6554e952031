"""What `tolerance`, `sort` and `trim` share: how each block moves the metrics of a magnet.

A `Probe` reads a magnet as a vector that is linear in each block's remanence: harmonics, and the
field at points. A `SampledModel` of that vector gives the metrics, and a `Merit` one score.
"""
