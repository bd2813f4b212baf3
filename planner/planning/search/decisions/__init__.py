"""Rules that end in a decision: their boundaries, their looks, and the threshold of a posterior probability."""
