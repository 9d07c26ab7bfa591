# From batches to the tables of an experiment.
use rule stage_instances as stage_gather with:
    input:
        inputs_of(plan.gather),
    output:
        f"{RESULTS}/{{experiment}}/games.parquet",
        f"{RESULTS}/{{experiment}}/vcg.parquet",
    log:
        f"{RESULTS}/logs/{{experiment}}/gather.log",
    params:
        request=request_of(plan.gather),


use rule stage_instances as stage_table with:
    input:
        inputs_of(plan.table),
    output:
        report(
            f"{RESULTS}/{{experiment}}/{{table}}.csv",
            caption="../captions/table.rst",
            category="Tables",
            labels={"experiment": "{experiment}", "table": "{table}"},
        ),
    log:
        f"{RESULTS}/logs/{{experiment}}/{{table}}.log",
    params:
        request=request_of(plan.table),


use rule stage_instances as stage_appendix with:
    input:
        inputs_of(plan.appendix),
    output:
        f"{RESULTS}/{{experiment}}/appendix.csv",
        f"{RESULTS}/{{experiment}}/appendix.tex",
    log:
        f"{RESULTS}/logs/{{experiment}}/appendix.log",
    params:
        request=request_of(plan.appendix),


use rule stage_instances as stage_replication with:
    input:
        inputs_of(plan.replication),
    output:
        [f"{RESULTS}/{name}" for name in REPLICATION],
    log:
        f"{RESULTS}/logs/replication.log",
    params:
        request=request_of(plan.replication),


use rule stage_instances as stage_choose with:
    input:
        inputs_of(plan.choose),
    output:
        f"{RESULTS}/{{experiment}}/chosen/{{distribution}}.parquet",
    log:
        f"{RESULTS}/logs/{{experiment}}/chosen/{{distribution}}.log",
    params:
        request=request_of(plan.choose),


use rule stage_instances as stage_holdout with:
    input:
        inputs_of(plan.holdout),
    output:
        f"{RESULTS}/{{experiment}}/holdout.csv",
    log:
        f"{RESULTS}/logs/{{experiment}}/holdout.log",
    params:
        request=request_of(plan.holdout),


use rule stage_instances as stage_claims with:
    input:
        inputs_of(plan.claims),
    output:
        report(
            f"{RESULTS}/claims.csv",
            caption="../captions/table.rst",
            category="Tables",
            labels={"experiment": "all", "table": "claims"},
        ),
    log:
        f"{RESULTS}/logs/claims.log",
    params:
        request=request_of(plan.claims),
