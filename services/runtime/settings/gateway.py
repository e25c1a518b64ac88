"""How the gateway chooses an edge."""

from .types import Section


class GatewaySettings(Section):
    """How the gateway chooses an edge."""
