"""The live page: a read-only listener on the bus."""
