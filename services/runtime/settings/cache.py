"""How an edge stores and shares responses."""

from .types import Section


class CacheSettings(Section):
    """How an edge stores and shares responses."""
