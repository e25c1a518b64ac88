"""How the gateway and the edges speak HTTP."""

from .types import Section


class WebSettings(Section):
    """How the gateway and the edges speak HTTP."""
