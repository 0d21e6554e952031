"""What is built: parameters, materials, shapes, the magnets themselves, and their validity."""
