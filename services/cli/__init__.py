"""The edgehive command."""
