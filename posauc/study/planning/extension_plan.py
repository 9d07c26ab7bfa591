"""The jobs of the studies of budgets and of private values."""

from posauc.study.config.extensions import AUTOBIDDERS, PRIVATE
from posauc.study.planning.advice_plan import AdvicePlan
from posauc.study.planning.game_plan import Settings, Wildcards


class ExtensionPlan(AdvicePlan):
    def paced(self, wildcards: Wildcards) -> Settings:
        own = self.study.config[AUTOBIDDERS]
        return {
            "mechanism": wildcards.mechanism,
            **{key: own[key] for key in ("shares", "advertisers", "keywords")},
        }

    def private(self, wildcards: Wildcards) -> Settings:
        definition = self.definition(wildcards)
        increments = self.study.config[PRIVATE]["increments"]
        return {
            "rules": self.encode(wildcards)["rules"],
            "definition": definition,
            "increments": increments,
        }

    def extension_files(self, wildcards: Wildcards) -> list[str]:
        own = self.study.extensions[wildcards.extension]
        if wildcards.extension == PRIVATE:
            return self._files(own, own.cells, "private.parquet")
        folders = [folder for cell in own.cells for folder in self._folders(own, cell)]
        return [
            f"{folder}/paced.{name}.parquet"
            for folder in folders
            for name in self.study.config[AUTOBIDDERS]["mechanisms"]
        ]

    def known_value_files(self, wildcards: Wildcards) -> list[str]:
        own = self.study.extensions[wildcards.extension]
        return self._files(own, own.cells) if wildcards.extension == PRIVATE else []

    def extension(self, wildcards: Wildcards) -> Settings:
        return {"entry": self.study.extensions[wildcards.extension].entry, "seed": self.study.seed}
