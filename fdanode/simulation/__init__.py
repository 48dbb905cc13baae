"""Simulated scenes, and what the sensor and the receive array hear in them."""
