"""Ways to combine the sites' updates into one step. Each sees only flat vectors, so it fits any model."""
