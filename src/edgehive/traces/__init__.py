"""Request traces: one reader per format, and a synthetic generator."""
