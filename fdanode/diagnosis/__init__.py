"""Naming the faults of a capture, from the echoes that stand still.

Leakage and ground obey one law: each receiver hears the pulse that was sent, no earlier than it was
sent, at the same delays as the other receivers, and alike from pulse to pulse. Each fault of a
capture breaks one clause of it, in a way that tells which fault it is.

    pulses → StillEcho → Sighting → `reading`: is it the pulse, and where it should be?
                                  → `steadiness`: does every pulse repeat it?

`watch` asks both, and says nothing of a capture that has no still echo to judge by.
"""
