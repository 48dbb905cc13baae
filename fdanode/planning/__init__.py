"""When to protect, redesign and mute: decisions with the clock passed in."""
