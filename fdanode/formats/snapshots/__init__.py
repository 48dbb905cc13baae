"""Recordings of snapshots: NumPy, MATLAB and SigMF files."""
