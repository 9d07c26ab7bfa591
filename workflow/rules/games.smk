# Each job takes one batch: from instances, to action-graph games, to equilibria, to metrics.
instances = Job("instances", plan.instances, plan.sources)


rule stage_instances:
    input:
        sources=plan.sources,
        values=plan.values,
        changed=instances.changed(f"{BATCH}/instances.parquet"),
    output:
        instances=f"{BATCH}/instances.parquet",
    log:
        f"{LOGS}/{GAMES}/instances.log",
    priority: urgency
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **instances.params,
    shell:
        stage("instances --sources {input.sources:q} --values {input.values:q}")


vcg = Job("vcg", plan.vcg)


rule stage_vcg:
    input:
        instances=f"{BATCH}/instances.parquet",
        changed=vcg.changed(f"{BATCH}/vcg{{reserve}}.parquet"),
    output:
        vcg=f"{BATCH}/vcg{{reserve}}.parquet",
    log:
        f"{LOGS}/{GAMES}/vcg{{reserve}}.log",
    priority: urgency
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **vcg.params,
    shell:
        stage("vcg --instances {input.instances:q}")


batch = Job("batch", targets.small_batch)


# The games of a study that has no rule of its own.
rule stage_batch:
    input:
        instances=f"{BATCH}/instances.parquet",
        changed=batch.changed(f"{BATCH}/study.{{extension}}.parquet"),
    output:
        rows=f"{BATCH}/study.{{extension}}.parquet",
    log:
        f"{LOGS}/{GAMES}/study.{{extension}}.log",
    priority: urgency
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **batch.params,
    shell:
        stage("batch --instances {input.instances:q}")


encode = Job("encode", plan.encode, plan.mechanism_code)


rule stage_encode:
    input:
        instances=f"{BATCH}/instances.parquet",
        chosen=plan.chosen_design,
        sources=plan.mechanism_code,
        changed=encode.changed(f"{AUCTION}/agg.parquet"),
    output:
        agg=f"{AUCTION}/agg.parquet",
    log:
        f"{LOGS}/{GAMES}/{{auction}}/agg.log",
    priority: urgency
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **encode.params,
    shell:
        stage(
            "encode --instances {input.instances:q} --chosen {input.chosen:q} --sources {input.sources:q}"
        )


# `logit.parquet` covers every game, and `logit.after-sem.parquet` those that `sem` leaves to it.
# `logit.TAG.parquet` has an experiment's own options.
for solver in SOLVERS:
    solve = Job("solve", partial(plan.solve, solver))

    rule:
        name:
            f"stage_{solver.replace('-', '_')}"
        input:
            agg=f"{AUCTION}/agg.parquet",
            pure=solver_files(plan.pure_solvers),
            changed=solve.changed(f"{AUCTION}/{solver}{{tag}}{{after}}.parquet"),
        output:
            equilibria=f"{AUCTION}/{solver}{{tag}}{{after}}.parquet",
        log:
            f"{LOGS}/{GAMES}/{{auction}}/{solver}{{tag}}{{after}}.log",
        priority: urgency
        conda:
            ENVIRONMENT
        resources:
            **COSTS,
        params:
            **solve.params,
        shell:
            stage("solve --agg {input.agg:q} --pure {input.pure:q}")


metrics = Job("metrics", plan.metrics, plan.metric_code)


rule stage_metrics:
    input:
        agg=f"{AUCTION}/agg.parquet",
        equilibria=solver_files(plan.equilibria),
        sources=plan.metric_code,
        changed=metrics.changed(f"{AUCTION}/metrics.{{solvers}}.parquet"),
    output:
        metrics=f"{AUCTION}/metrics.{{solvers}}.parquet",
    log:
        f"{LOGS}/{GAMES}/{{auction}}/metrics.{{solvers}}.log",
    priority: urgency
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **metrics.params,
    shell:
        stage(
            "metrics --agg {input.agg:q} --equilibria {input.equilibria:q} --sources {input.sources:q}"
        )
