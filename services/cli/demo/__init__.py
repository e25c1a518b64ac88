"""A stand-in origin and generated traffic."""
