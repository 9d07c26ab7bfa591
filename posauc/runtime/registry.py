"""Name the studies and the extensions. This is the core's only way to reach an extension."""

# Each study's package. A later study may change the targets of an earlier one.
STUDIES = {
    "paper": "posauc.studies.paper",
    "envelope": "posauc.studies.envelope",
    "design": "posauc.studies.design",
    "dynamics": "posauc.extensions.learning.study",
    "autobidders": "posauc.extensions.pacing.study",
    "private_values": "posauc.studies.private_values",
    "broad_match": "posauc.studies.broad_match",
    "expressive": "posauc.studies.expressive",
    "advice": "posauc.extensions.logs.study",
}

# The modules whose `COMMANDS` make up the command line, in the order of its help.
COMMAND_MODULES = (
    "posauc.cli.commands",
    "posauc.extensions.learning.commands",
    "posauc.extensions.logs.commands",
    "posauc.extensions.pacing.commands",
)

# The module that turns a log of bids into a distribution of instances.
LOG_DISTRIBUTION = "posauc.extensions.logs.study.keywords"
