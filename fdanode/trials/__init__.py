"""The simulated scene as a testbed: its blocks with their truth, and trials of the whole loop.

The package is not called `trial`, because importing it would then hide the function of that name.
"""
