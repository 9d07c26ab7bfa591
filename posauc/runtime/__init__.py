"""What all else stands on: kernels and their cache, hashes, whole files, errors and progress."""
