"""Judge permeable rings on interpolated tables, and solve only what the tables cannot decide."""
