"""Headless flight: plants, the network model, the runner and campaigns."""
