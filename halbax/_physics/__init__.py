"""How a magnet makes its field."""
