# Advice from a log, as `posauc design` gives it. The replays run in parts of whole keywords.
study = targets.studies["advice"]
ADVICE = study.folder
WORK = f"{ADVICE}/work"
LOG_FILES = {name: f"{WORK}/{name}.parquet" for name in ("bids", "bidders", "plan", "measured")}

read_log = Job("read_log", study.read_log, study.log_files)


rule stage_read_log:
    input:
        sources=study.log_files,
        changed=read_log.changed(*LOG_FILES.values()),
    output:
        **LOG_FILES,
    log:
        f"{LOGS}/advice/read.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **read_log.params,
    shell:
        stage("read_log --sources {input.sources:q}")


replay = Job("replay", study.log_part)


rule stage_replay:
    input:
        **LOG_FILES,
        changed=replay.changed(
            f"{WORK}/replayed.{{part}}.parquet", f"{WORK}/keywords.{{part}}.parquet"
        ),
    output:
        totals=f"{WORK}/replayed.{{part}}.parquet",
        keywords=f"{WORK}/keywords.{{part}}.parquet",
    log:
        f"{LOGS}/advice/replay.{{part}}.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **replay.params,
    shell:
        stage(
            "replay --bids {input.bids:q} --bidders {input.bidders:q} --plan {input.plan:q} --measured {input.measured:q}"
        )


trial = Job("trial")


rule stage_trial:
    input:
        plan=LOG_FILES["plan"],
        measured=LOG_FILES["measured"],
        replayed=study.log_parts("replayed"),
        keywords=study.log_parts("keywords"),
        changed=trial.changed(f"{WORK}/verdict.parquet"),
    output:
        verdict=f"{WORK}/verdict.parquet",
    log:
        f"{LOGS}/advice/trial.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **trial.params,
    shell:
        stage(
            "trial --plan {input.plan:q} --measured {input.measured:q} --replayed {input.replayed:q} --keywords {input.keywords:q}"
        )


tailor = Job("tailor", study.log_part)


rule stage_tailor:
    input:
        **LOG_FILES,
        verdict=f"{WORK}/verdict.parquet",
        changed=tailor.changed(f"{WORK}/tailored.{{part}}.parquet"),
    output:
        totals=f"{WORK}/tailored.{{part}}.parquet",
    log:
        f"{LOGS}/advice/tailor.{{part}}.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **tailor.params,
    shell:
        stage(
            "tailor --bids {input.bids:q} --bidders {input.bidders:q} --plan {input.plan:q} --measured {input.measured:q} --verdict {input.verdict:q}"
        )


advise = Job("advise")


rule stage_advise:
    input:
        plan=LOG_FILES["plan"],
        measured=LOG_FILES["measured"],
        verdict=f"{WORK}/verdict.parquet",
        tailored=study.log_parts("tailored"),
        changed=advise.changed(*study.outputs(ADVICE).values()),
    output:
        **study.outputs(ADVICE),
    log:
        f"{LOGS}/advice/recommendation.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **advise.params,
    shell:
        stage(
            "advise --plan {input.plan:q} --measured {input.measured:q} --verdict {input.verdict:q} --tailored {input.tailored:q}"
        )


# An experiment that chooses on a log gets the same advice, in one job.
recommend = Job("recommend", study.recommend, study.searched_log)


rule stage_recommend:
    input:
        sources=study.searched_log,
        changed=recommend.changed(*study.outputs(EXPERIMENT).values()),
    output:
        **study.outputs(EXPERIMENT),
    log:
        f"{LOGS}/{{experiment}}/recommendation.log",
    conda:
        ENVIRONMENT
    resources:
        **COSTS,
    params:
        **recommend.params,
    shell:
        stage("recommend --sources {input.sources:q}")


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
