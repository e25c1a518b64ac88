"""The default policy: keeps what the fleet's model expects to be asked for soonest."""
