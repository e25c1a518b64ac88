"""Ways for a site to lie, for testing defences. Each wraps what an honest site would send."""
