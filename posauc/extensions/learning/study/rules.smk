# Bidders that learn, on the games of the sets under `dynamics` in the config.
study = targets.studies["dynamics"]
DYNAMICS = study.folder

play = Job("play", study.play)


rule stage_play:
    input:
        agg=f"{AUCTION}/agg.parquet",
        changed=play.changed(
            f"{AUCTION}/play.{{strategy}}.rounds{{rounds}}.step{{step}}.seed{{run}}.parquet"
        ),
    output:
        plays=f"{AUCTION}/play.{{strategy}}.rounds{{rounds}}.step{{step}}.seed{{run}}.parquet",
    log:
        f"{LOGS}/{GAMES}/{{auction}}/play.{{strategy}}.rounds{{rounds}}.step{{step}}.seed{{run}}.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **play.params,
    shell:
        stage("play --agg {input.agg:q}")


runs = Job("runs", study.runs)


rule stage_runs:
    input:
        plays=study.play_files,
        metrics=study.played_metric_files,
        changed=runs.changed(f"{DYNAMICS}/runs.parquet"),
    output:
        runs=f"{DYNAMICS}/runs.parquet",
    log:
        f"{LOGS}/dynamics/runs.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **runs.params,
    shell:
        stage("runs --plays {input.plays:q} --metrics {input.metrics:q}")


learning = Job("learning", study.learning)


rule stage_learning:
    input:
        runs=f"{DYNAMICS}/runs.parquet",
        changed=learning.changed(
            f"{DYNAMICS}/summary.csv", f"{DYNAMICS}/comparisons.csv", f"{DYNAMICS}/ranking.csv"
        ),
    output:
        summary=f"{DYNAMICS}/summary.csv",
        comparisons=f"{DYNAMICS}/comparisons.csv",
        ranking=f"{DYNAMICS}/ranking.csv",
    log:
        f"{LOGS}/dynamics/tables.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **learning.params,
    shell:
        stage("learning --runs {input.runs:q}")
