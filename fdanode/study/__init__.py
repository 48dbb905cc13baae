"""Replays of logs, or trials of scenes, under every combination of some settings, on workers."""
