# Advice from a log, as `posauc design` gives it.
study = targets.studies["advice"]
advise = Job("advise", study.settings, study.log_files)


rule stage_advise:
    input:
        sources=study.log_files,
        changed=advise.changed(*study.outputs.values()),
    output:
        **study.outputs,
    log:
        f"{LOGS}/advice/recommendation.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **advise.params,
    shell:
        stage("advise --sources {input.sources:q}")


# The values behind a distribution that is a log.
infer = Job("infer", plan.infer, plan.log)


rule stage_infer:
    input:
        sources=plan.log,
        changed=infer.changed(f"{RESULTS}/games/{{distribution}}/values.parquet"),
    output:
        inferred=f"{RESULTS}/games/{{distribution}}/values.parquet",
    log:
        f"{LOGS}/games/{{distribution}}/values.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **infer.params,
    shell:
        stage("infer --sources {input.sources:q}")
