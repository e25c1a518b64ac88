"""The decisions of an HTTP cache (RFC 9111), as pure functions."""
