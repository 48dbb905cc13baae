"""The signal model: steering, band energies, interference and the exact MVDR filter."""
