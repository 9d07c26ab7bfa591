# The paper's open problems: budgets and return targets, and private values.
EXTENSION = f"{RESULTS}/{{extension}}"

paced = Job("paced", plan.paced)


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


private = Job("private", plan.private)


rule stage_private:
    input:
        instances=f"{BATCH}/instances.parquet",
        changed=private.changed(f"{AUCTION}/private.parquet"),
    output:
        private=f"{AUCTION}/private.parquet",
    log:
        f"{LOGS}/{GAMES}/{{auction}}/private.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **private.params,
    shell:
        stage("private --instances {input.instances:q}")


extension = Job("extension", plan.extension)


rule stage_extension:
    input:
        batches=plan.extension_files,
        metrics=plan.known_value_files,
        changed=extension.changed(
            f"{EXTENSION}/games.parquet",
            f"{EXTENSION}/summary.csv",
            f"{EXTENSION}/comparisons.csv",
        ),
    output:
        games=f"{EXTENSION}/games.parquet",
        summary=f"{EXTENSION}/summary.csv",
        comparisons=f"{EXTENSION}/comparisons.csv",
    log:
        f"{LOGS}/{{extension}}/tables.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **extension.params,
    shell:
        stage("extension --batches {input.batches:q} --metrics {input.metrics:q}")
