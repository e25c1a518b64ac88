"""Differential privacy for demand reports."""

from .types import Section


class PrivacySettings(Section):
    """Differential privacy for demand reports."""
