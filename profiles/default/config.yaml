# Snakemake applies this profile to every run of the workflow, on top of any cluster profile.
scheduler: greedy       # The default one is slow on thousands of jobs.
rerun-incomplete: true
nolock: true            # posauc/pipeline/session.py takes a lock that a killed run leaves free.
