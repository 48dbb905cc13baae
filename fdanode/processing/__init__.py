"""The receive chain: blocks of snapshots in, detections out. `processor` holds its order.

Each pass over a block empties the caches, so a small NumPy call between two passes costs ten times
what it does in a loop. That is why even short steps here are kernels.
"""
