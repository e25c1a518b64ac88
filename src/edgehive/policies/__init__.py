"""Cache policies: one per file, listed in the registry."""
