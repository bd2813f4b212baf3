"""A design's figures, and bounds on them: exact, simulated, over ranges, and smoothed."""
