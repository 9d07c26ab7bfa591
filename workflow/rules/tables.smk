# From batches to the tables of an experiment.
gather = Job("gather", plan.gather)


rule stage_gather:
    input:
        metrics=plan.metric_files,
        benchmarks=plan.vcg_files,
        changed=gather.changed(f"{EXPERIMENT}/games.parquet", f"{EXPERIMENT}/vcg.parquet"),
    output:
        games=f"{EXPERIMENT}/games.parquet",
        vcg=f"{EXPERIMENT}/vcg.parquet",
    log:
        f"{LOGS}/{{experiment}}/gather.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **gather.params,
    shell:
        stage("gather --metrics {input.metrics:q} --benchmarks {input.benchmarks:q}")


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


replication = Job("replication", plan.replication)


rule stage_replication:
    input:
        summary=f"{RESULTS}/main/summary.csv",
        comparisons=f"{RESULTS}/main/comparisons.csv",
        games=f"{RESULTS}/main/games.parquet",
        vcg=f"{RESULTS}/main/vcg.parquet",
        changed=replication.changed(
            f"{RESULTS}/replication.csv",
            f"{RESULTS}/replication_verdicts.csv",
            f"{RESULTS}/replication_score.csv",
        ),
    output:
        means=f"{RESULTS}/replication.csv",
        verdicts=f"{RESULTS}/replication_verdicts.csv",
        score=f"{RESULTS}/replication_score.csv",
    log:
        f"{LOGS}/replication.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **replication.params,
    shell:
        stage(
            "replication --summary {input.summary:q} --comparisons {input.comparisons:q} --games {input.games:q} --vcg {input.vcg:q}"
        )


claims = Job("claims", plan.claims)


rule stage_claims:
    input:
        tables=plan.claim_tables,
        changed=claims.changed(f"{RESULTS}/claims.csv"),
    output:
        claims=report(
            f"{RESULTS}/claims.csv",
            caption="../captions/table.rst",
            category="Tables",
            labels={"experiment": "all", "table": "claims"},
        ),
    log:
        f"{LOGS}/claims.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **claims.params,
    shell:
        stage("claims --tables {input.tables:q}")
