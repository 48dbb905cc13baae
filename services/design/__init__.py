"""The design service, and the solver process that works for it."""
