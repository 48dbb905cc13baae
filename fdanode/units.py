"""Spelling quantities for people."""


def megahertz(low_hz: float, high_hz: float) -> str:
    """Spell a band."""
    return f"{low_hz / 1e6:.3f}-{high_hz / 1e6:.3f} MHz"
