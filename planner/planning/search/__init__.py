"""The strategies that find the best design, and the algorithms that they share."""
