"""From a design to samples that hardware can play."""
