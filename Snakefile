# The workflow is where modules from git and the workflow catalog look for it.
include: "workflow/Snakefile"


# An included file cannot set the default target.
rule stage_all:
    default_target: True
    input:
        rules.all.input,
