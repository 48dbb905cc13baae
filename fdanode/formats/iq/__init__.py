"""Readers of IQ recordings."""
