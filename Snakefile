from snakemake.utils import min_version

min_version("9.27")


report: "workflow/captions/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/games.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/design.smk"
include: "workflow/rules/advice.smk"
include: "workflow/rules/dynamics.smk"
include: "workflow/rules/extensions.smk"
include: "workflow/rules/report.smk"


onsuccess:
    print(plan.farewell())


rule all:
    default_target: True
    input:
        f"{RESULTS}/report.html",


for target in plan.target_names:

    rule:
        name:
            target
        input:
            plan.targets(target),
