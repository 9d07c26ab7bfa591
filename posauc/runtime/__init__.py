"""Support the rest of the package with kernels, hashes, safe writing, errors and progress."""
