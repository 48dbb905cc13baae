"""From samples and sweeps to occupied bands."""
