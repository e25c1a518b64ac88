"""Makes chosen sites misbehave, in a fleet that allows it."""
