"""Connect the Snakefile to the package: the session, the job server and the job launcher."""
