"""Example configurations and programs."""
