"""The models that sites train together."""
