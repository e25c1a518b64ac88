"""Trains on one site's own requests."""
