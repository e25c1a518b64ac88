"""Joint placement and routing."""
