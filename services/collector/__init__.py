"""Metrics history, the REST API and the dashboard."""
