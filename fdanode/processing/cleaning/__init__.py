"""Cutting bursts out of a block, where that costs less than a null."""
