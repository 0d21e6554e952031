"""Studies: the axes of a design space, a goal, and the file that states them."""
