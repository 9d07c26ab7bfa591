# From batches to the tables of an experiment.
gather = Job("gather", plan.gather)


rule stage_gather:
    input:
        metrics=plan.metric_files,
        instances=plan.instance_files,
        benchmarks=plan.vcg_files,
        changed=gather.changed(f"{EXPERIMENT}/games.parquet", f"{EXPERIMENT}/vcg.parquet"),
    output:
        games=f"{EXPERIMENT}/games.parquet",
        vcg=f"{EXPERIMENT}/vcg.parquet",
    log:
        f"{LOGS}/{{experiment}}/gather.log",
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **gather.params,
    shell:
        stage(
            "gather --metrics {input.metrics:q} --instances {input.instances:q} --benchmarks {input.benchmarks:q}"
        )


table = Job("table", plan.table)


rule stage_table:
    input:
        games=f"{EXPERIMENT}/games.parquet",
        vcg=f"{EXPERIMENT}/vcg.parquet",
        changed=table.changed(f"{EXPERIMENT}/{{table}}.csv"),
    output:
        table=report(
            f"{EXPERIMENT}/{{table}}.csv",
            caption="../captions/table.rst",
            category="Tables",
            labels={"experiment": "{experiment}", "table": "{table}"},
        ),
    log:
        f"{LOGS}/{{experiment}}/{{table}}.log",
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **table.params,
    shell:
        stage("table --games {input.games:q} --vcg {input.vcg:q}")


appendix = Job("appendix", plan.appendix)


rule stage_appendix:
    input:
        summary=f"{EXPERIMENT}/summary.csv",
        comparisons=f"{EXPERIMENT}/comparisons.csv",
        changed=appendix.changed(f"{EXPERIMENT}/appendix.csv", f"{EXPERIMENT}/appendix.tex"),
    output:
        csv=f"{EXPERIMENT}/appendix.csv",
        latex=f"{EXPERIMENT}/appendix.tex",
    log:
        f"{LOGS}/{{experiment}}/appendix.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **appendix.params,
    shell:
        stage("appendix --summary {input.summary:q} --comparisons {input.comparisons:q}")


means = Job("means", targets.means)


rule stage_means:
    input:
        summary=f"{EXPERIMENT}/summary.csv",
        changed=means.changed(f"{EXPERIMENT}/means.tex"),
    output:
        latex=f"{EXPERIMENT}/means.tex",
    log:
        f"{LOGS}/{{experiment}}/means.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **means.params,
    shell:
        stage("means --summary {input.summary:q}")


# The tables of a study whose own stage gives each game's figures.
EXTENSION = f"{RESULTS}/{{extension}}"
extension = Job("extension", targets.batch_settings)


rule stage_extension:
    input:
        batches=targets.batch_files,
        metrics=targets.known_value_files,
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
