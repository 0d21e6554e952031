"""What can be done with a study: scan it, optimise it, or sample its tolerances."""
