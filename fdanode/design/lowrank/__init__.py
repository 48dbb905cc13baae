"""The fast solver, which searches the rank-one factor directly, and shapes the sidelobes."""
