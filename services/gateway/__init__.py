"""The front door: sends each client to an edge."""
