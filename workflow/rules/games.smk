# One job for each batch of games. Every other rule takes its command from the first.
rule stage_instances:
    output:
        f"{RESULTS}/{BATCH}/instances.parquet",
    log:
        f"{RESULTS}/logs/{BATCH}/instances.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory_mb,
        runtime=runtime,
    params:
        request=request_of(plan.instances),
    shell:
        session.COMMAND


use rule stage_instances as stage_vcg with:
    input:
        inputs_of(plan.vcg),
    output:
        f"{RESULTS}/{BATCH}/vcg.parquet",
    log:
        f"{RESULTS}/logs/{BATCH}/vcg.log",
    params:
        request=request_of(plan.vcg),


use rule stage_instances as stage_encode with:
    input:
        inputs_of(plan.encode),
    output:
        f"{RESULTS}/{BATCH}/{{auction}}/agg.parquet",
    log:
        f"{RESULTS}/logs/{BATCH}/{{auction}}/agg.log",
    params:
        request=request_of(plan.encode),


for solver in SOLVERS:

    rule:
        name:
            f"stage_{solver.replace('-', '_')}"
        input:
            inputs_of(partial(plan.solve, solver)),
        output:
            f"{RESULTS}/{BATCH}/{{auction}}/{solver}{{scope}}.parquet",
        log:
            f"{RESULTS}/logs/{BATCH}/{{auction}}/{solver}{{scope}}.log",
        conda:
            ENVIRONMENT
        resources:
            mem_mb=memory_mb,
            runtime=runtime,
        params:
            request=request_of(partial(plan.solve, solver)),
        shell:
            session.COMMAND


use rule stage_instances as stage_metrics with:
    input:
        inputs_of(plan.metrics),
    output:
        f"{RESULTS}/{BATCH}/{{auction}}/metrics.{{solvers}}.parquet",
    log:
        f"{RESULTS}/logs/{BATCH}/{{auction}}/metrics.{{solvers}}.log",
    params:
        request=request_of(plan.metrics),
