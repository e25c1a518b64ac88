"""Decentralised, personalised online caching (Tharakan et al.), and the 360-degree video that it was made for."""
