"""The cache at one site."""
