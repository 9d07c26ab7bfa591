# Advice from a log, as `posauc design` gives it. The replays run in parts of whole keywords.
ADVICE = plan.path(plan.folder_of("advice"))
WORK = f"{ADVICE}/work"


read_log = Job("read_log", plan.read_log, plan.log_files)


rule stage_read_log:
    input:
        sources=plan.log_files,
        changed=read_log.changed(f"{WORK}/bids.parquet", f"{WORK}/bidders.parquet"),
    output:
        bids=f"{WORK}/bids.parquet",
        bidders=f"{WORK}/bidders.parquet",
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


replay = Job("replay", plan.log_part)


rule stage_replay:
    input:
        bids=f"{WORK}/bids.parquet",
        bidders=f"{WORK}/bidders.parquet",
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
        stage("replay --bids {input.bids:q} --bidders {input.bidders:q}")


tailor = Job("tailor", plan.log_part)


rule stage_tailor:
    input:
        bids=f"{WORK}/bids.parquet",
        bidders=f"{WORK}/bidders.parquet",
        replayed=plan.log_parts("replayed"),
        keywords=f"{WORK}/keywords.{{part}}.parquet",
        changed=tailor.changed(
            f"{WORK}/tailored.{{part}}.parquet", f"{WORK}/reserves.{{part}}.parquet"
        ),
    output:
        totals=f"{WORK}/tailored.{{part}}.parquet",
        reserves=f"{WORK}/reserves.{{part}}.parquet",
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
            "tailor --bids {input.bids:q} --bidders {input.bidders:q} --replayed {input.replayed:q} --keywords {input.keywords:q}"
        )


advise = Job("advise")


rule stage_advise:
    input:
        bids=f"{WORK}/bids.parquet",
        replayed=plan.log_parts("replayed"),
        keywords=plan.log_parts("keywords"),
        tailored=plan.log_parts("tailored"),
        reserves=plan.log_parts("reserves"),
        changed=advise.changed(
            f"{ADVICE}/recommendation.html",
            f"{ADVICE}/recommendation.csv",
            f"{ADVICE}/recommendation.json",
            f"{ADVICE}/reserves.csv",
            f"{ADVICE}/trial.csv",
        ),
    output:
        page=f"{ADVICE}/recommendation.html",
        changes=f"{ADVICE}/recommendation.csv",
        answer=f"{ADVICE}/recommendation.json",
        reserves=f"{ADVICE}/reserves.csv",
        trial=f"{ADVICE}/trial.csv",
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
            "advise --bids {input.bids:q} --replayed {input.replayed:q} --keywords {input.keywords:q} --tailored {input.tailored:q} --reserves {input.reserves:q}"
        )
