"""The exact and the simulating engine, which turn cells of a grid into metrics."""
