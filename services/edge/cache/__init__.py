"""The request path of an edge: memory, Redis, disk, a sibling, the origin."""
