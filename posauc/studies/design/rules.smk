# A design search: choose on some instances, and judge on others.
study = targets.studies["design"]
choose = Job("choose", study.choose)


rule stage_choose:
    input:
        metrics=plan.metric_files,
        instances=plan.instance_files,
        changed=choose.changed(f"{EXPERIMENT}/chosen/{{distribution}}.parquet"),
    output:
        chosen=f"{EXPERIMENT}/chosen/{{distribution}}.parquet",
    log:
        f"{LOGS}/{{experiment}}/chosen/{{distribution}}.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **choose.params,
    shell:
        stage("choose --metrics {input.metrics:q} --instances {input.instances:q}")


holdout = Job("holdout", study.holdout)


rule stage_holdout:
    input:
        chosen=study.chosen_files,
        metrics=study.fresh_metric_files,
        instances=study.fresh_instance_files,
        changed=holdout.changed(
            f"{EXPERIMENT}/holdout.csv",
            f"{EXPERIMENT}/holdout.tex",
            f"{EXPERIMENT}/winners.csv",
        ),
    output:
        holdout=f"{EXPERIMENT}/holdout.csv",
        latex=f"{EXPERIMENT}/holdout.tex",
        winners=f"{EXPERIMENT}/winners.csv",
    log:
        f"{LOGS}/{{experiment}}/holdout.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **holdout.params,
    shell:
        stage(
            "holdout --chosen {input.chosen:q} --metrics {input.metrics:q} --instances {input.instances:q}"
        )
