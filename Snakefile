from snakemake.utils import min_version

min_version("9.27")


report: "workflow/captions/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/games.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/report.smk"


for own_rules in targets.rule_files():

    include: own_rules


onsuccess:
    print(targets.closing_message())


rule all:
    default_target: True
    input:
        f"{RESULTS}/report.html",


for target in targets.all:

    rule:
        name:
            target
        input:
            targets.files(target),
