"""Read and write users' files: markets, tables of any size, and the numbers in them."""
