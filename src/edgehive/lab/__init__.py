"""The simulator, the paper reproductions and their reports."""
