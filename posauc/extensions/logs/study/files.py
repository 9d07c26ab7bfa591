"""The target, and the files in its folder."""

TARGET = "advice"
FILES = (
    *(f"recommendation.{kind}" for kind in ("html", "csv", "json")),
    *(f"{name}.csv" for name in ("reserves", "trial", "next", "advertisers")),
)
