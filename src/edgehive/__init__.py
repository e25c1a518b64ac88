"""EdgeHive: an HTTP cache for a fleet of edge sites that learn together."""
