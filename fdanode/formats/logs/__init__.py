"""Readers of spectrum logs and analyser exports."""
