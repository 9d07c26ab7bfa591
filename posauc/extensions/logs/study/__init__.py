"""Use logs in the workflow: as the target that gives advice, and as distributions of instances."""

from typing import Final

TARGET: Final = "advice"
# These are the files in the target's folder, in the order in which `write_advice` takes them.
FILES: Final = {
    "report": "recommendation.html",
    "answer": "recommendation.json",
    "reserves": "reserves.csv",
    "next": "next.csv",
    "advertisers": "advertisers.csv",
}
