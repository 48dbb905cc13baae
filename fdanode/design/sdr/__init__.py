"""The paper's solver: semidefinite relaxations of the weights and the waveforms, in turn."""
