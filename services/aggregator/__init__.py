"""Runs the rounds and publishes the model."""
