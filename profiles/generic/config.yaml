# Any scheduler with a submit command. Name yours, which gets the job script as its last argument:
#   snakemake --profile profiles/generic --cluster-generic-submit-cmd \
#     'qsub -V -l mem={resources.mem_mb}mb -l walltime=00:{resources.runtime}:00'
# As it stands, the profile runs each job on this machine, in a process of its own.
executor: cluster-generic
cluster-generic-submit-cmd: sh -c 'bash "$0" >&2 & echo $!'
jobs: 2  # Raise this on a real cluster.
latency-wait: 60
# Each rule asks for memory and time by its size, as posauc/workflow/planning/resources.py says, and for
# twice as much on each retry. `set-resources` here overrides that.
retries: 2
# One cluster job takes a batch of instances through to its metrics, and another makes an
# experiment's tables and figures. With one core, the steps of a job run one after another.
cores: 1
groups:
  - stage_instances=games
  - stage_vcg=games
  - stage_encode=games
  - stage_sem=games
  - stage_logit=games
  - stage_gnm=games
  - stage_simpdiv=games
  - stage_sem_mixed=games
  - stage_extremes=games
  - stage_envelope=games
  - stage_metrics=games
  - stage_play=games
  - stage_batch=games
  - stage_gather=tables
  - stage_table=tables
  - stage_appendix=tables
  - stage_replication=tables
  - stage_figure=tables
