"""The files between stages are written atomically, stamped, and checked when they are read."""
