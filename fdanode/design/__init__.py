"""The joint waveform and weight problem: solvers, checks, bounds and quality figures."""
