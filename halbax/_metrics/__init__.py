"""What is measured of a magnet: its field, multipoles and metrics, and the cautions on them."""
