# Pacing equilibria, a batch of markets at a time.
study = targets.studies["autobidders"]

paced = Job("paced", study.paced)


rule stage_paced:
    input:
        instances=f"{BATCH}/instances.parquet",
        changed=paced.changed(f"{BATCH}/paced.{{mechanism}}.parquet"),
    output:
        paced=f"{BATCH}/paced.{{mechanism}}.parquet",
    log:
        f"{LOGS}/{GAMES}/paced.{{mechanism}}.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **paced.params,
    shell:
        stage("paced --instances {input.instances:q}")
