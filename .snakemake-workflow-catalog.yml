# How the Snakemake workflow catalog describes the use of this workflow.
usage:
  mandatory-flags:
    desc: >-
      The rules import the Python package posauc, so install it beside Snakemake first, with
      `pip install .` in a clone of the same version. The greedy scheduler is much faster than the
      default one on thousands of short jobs.
    flags: --scheduler greedy --rerun-incomplete
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
