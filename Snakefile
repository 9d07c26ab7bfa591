from snakemake.utils import min_version

min_version("9.27")


configfile: f"{workflow.basedir}/config/config.yaml"


report: "workflow/captions/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/games.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/report.smk"


onstart:
    session.begin(plan, workflow)


onsuccess:
    print(session.farewell(plan, workflow))


rule all:
    default_target: True
    input:
        f"{RESULTS}/report.html",


for experiment in plan.study.experiments:

    rule:
        name:
            experiment
        input:
            plan.targets(experiment),
