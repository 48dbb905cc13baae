"""The processing service and its sources of blocks."""
