"""Plan the job that gives advice from a log."""

from pathlib import Path

from posauc.extensions.logs.study import FILES, TARGET
from posauc.readers.frames import files_in
from posauc.runtime.errors import PosaucError
from posauc.workflow.config.schema import check_path
from posauc.workflow.planning.plan import Plan, Settings, Wildcards
from posauc.workflow.planning.studies import Study, Target


class AdviceStudy(Study):
    """The target `advice`, whose entry in the config has the arguments of `posauc.design`."""

    key = TARGET

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.outputs = {key: f"{self.folder}/{name}" for key, name in FILES.items()}
        named = self.entry.get("log", [])
        self.logs: list[str] = [named] if isinstance(named, str) else named
        for log in self.logs:
            check_path("log", log)
            if not Path(log).exists():
                raise PosaucError(f"{log}: there is no such log")
        # A choice is judged on fresh instances, of which a log has none.
        for name, experiment in self.config.experiments.items():
            if experiment.choose and self.config.keywords.keys() & experiment.distributions:
                raise PosaucError(
                    f"experiments.{name}: choose cannot search on a log; in place of this "
                    "experiment, write advice: {log: FILE, position_effects: [...]}"
                )

    def targets(self, so_far: dict[str, Target]) -> dict[str, Target]:
        """Return the target, if the config has an entry for it."""
        section = "posauc.extensions.logs.study.section"
        target = Target(tuple(FILES.values()), {}, section, {}, FILES["report"])
        return {self.key: target} if self.entry else {}

    def log_files(self, wildcards: Wildcards) -> list[str]:
        """Return the files of the log, which may be named by their folders."""
        return self.plan.own_files([file for log in self.logs for file in files_in(Path(log))])

    def settings(self, wildcards: Wildcards) -> Settings:
        """Return the arguments of the stage."""
        options = dict(self.entry)
        limits = [options.pop(key, None) for key in ("max_click_loss", "max_profit_loss")]
        options.pop("log", None)
        return {"log": self.logs, "options": options, "limits": limits, "seed": self.config.seed}


STUDY = AdviceStudy
