"""What the collector keeps."""

from .types import Section


class CollectorSettings(Section):
    """What the collector keeps."""
