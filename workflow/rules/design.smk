# A design search: choose on some instances, and judge on others. A log's end in a recommendation.
choose = Job("choose", plan.choose)


rule stage_choose:
    input:
        metrics=plan.metric_files,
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
        stage("choose --metrics {input.metrics:q}")


holdout = Job("holdout", plan.holdout)


rule stage_holdout:
    input:
        chosen=plan.chosen_files,
        metrics=plan.fresh_metric_files,
        changed=holdout.changed(f"{EXPERIMENT}/holdout.csv"),
    output:
        holdout=f"{EXPERIMENT}/holdout.csv",
    log:
        f"{LOGS}/{{experiment}}/holdout.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **holdout.params,
    shell:
        stage("holdout --chosen {input.chosen:q} --metrics {input.metrics:q}")


trial = Job("trial", plan.trial)


rule stage_trial:
    input:
        values=f"{RESULTS}/games/{{distribution}}/values.parquet",
        chosen=f"{EXPERIMENT}/chosen/{{distribution}}.parquet",
        changed=trial.changed(f"{EXPERIMENT}/trials/{{distribution}}/{{first}}-{{stop}}.parquet"),
    output:
        trials=f"{EXPERIMENT}/trials/{{distribution}}/{{first}}-{{stop}}.parquet",
    log:
        f"{LOGS}/{{experiment}}/trials/{{distribution}}/{{first}}-{{stop}}.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **trial.params,
    shell:
        stage("trial --values {input.values:q} --chosen {input.chosen:q}")


recommend = Job("recommend", plan.recommend)


rule stage_recommend:
    input:
        trials=plan.trial_files,
        chosen=plan.chosen_files,
        values=plan.searched_values,
        changed=recommend.changed(
            f"{EXPERIMENT}/recommendation.html",
            f"{EXPERIMENT}/recommendation.csv",
            f"{EXPERIMENT}/recommendation.json",
        ),
    output:
        page=f"{EXPERIMENT}/recommendation.html",
        changes=f"{EXPERIMENT}/recommendation.csv",
        answer=f"{EXPERIMENT}/recommendation.json",
    log:
        f"{LOGS}/{{experiment}}/recommendation.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **recommend.params,
    shell:
        stage(
            "recommend --trials {input.trials:q} --chosen {input.chosen:q} --values {input.values:q}"
        )
