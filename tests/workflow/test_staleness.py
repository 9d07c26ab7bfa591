"""Stored files say what made them, so they are judged rightly wherever they come from."""

import os
import shutil
import signal

import polars as pl
import pytest
from project import BATCH, TABLE_TARGETS, Project, stage_of
from samples import ROOT

DISTRIBUTIONS = ("V-LN", "CAS-UNI")
METRIC_EDIT = ("posauc/metrics/ranges.py", "optimum.shares(", "0.5 * optimum.shares(")


@pytest.fixture(scope="module")
def at_seed_1(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("seed") / "project")
    project.configure(seed=1)
    return project.tables_from_nothing()


def test_a_new_seed_is_noticed_without_snakemakes_own_records(project, at_seed_1):
    shutil.rmtree(project.folder / ".snakemake")
    assert project.run() == set()
    project.configure(seed=1)
    project.run()
    assert project.tables() == at_seed_1
    assert "Seed 1." in (project.results / "report.html").read_text()


def test_results_copied_to_a_checkout_with_other_code_are_recomputed(unstarted, finished):
    shutil.copytree(finished.results, unstarted.results)
    unstarted.edit(*METRIC_EDIT)
    assert set(map(stage_of, unstarted.run(*TABLE_TARGETS))) == {"metrics", "tables"}
    assert finished.tables() != unstarted.tables() == unstarted.tables_from_nothing()


def test_two_folders_that_share_results_each_get_their_own_tables(tmp_path, finished, at_seed_1):
    first, second, shared = Project(tmp_path / "1"), Project(tmp_path / "2"), tmp_path / "shared"
    shutil.copytree(finished.results, shared)
    first.configure(results=str(shared))
    second.configure(results=str(shared), seed=1)
    targets = [str(shared / target.removeprefix("results/")) for target in TABLE_TARGETS]
    for project, tables in ((second, at_seed_1), (first, finished.tables()), (second, at_seed_1)):
        project.run(*targets)
        assert project.tables(shared) == tables


@pytest.mark.parametrize("flags", [["--rerun-triggers", "mtime"], ["--touch"]])
def test_old_files_are_kept_when_asked_with_a_warning_and_a_true_report(
    project, finished, at_seed_1, flags
):
    project.configure(seed=1)
    project.run(*flags)
    assert "old files are kept, as asked, though seed was 0, and is 1" in project.output
    (project.results / "report.html").unlink()
    project.run("--rerun-triggers", "mtime")
    page = (project.results / "report.html").read_text()
    assert "Seed 0" in page
    assert "Old files were kept" in page
    assert project.tables() == finished.tables()
    project.run(*TABLE_TARGETS, "--forceall")
    assert project.tables() == at_seed_1


def test_code_edited_during_a_run_is_not_stored_under_the_old_hash(unstarted, finished):
    process = unstarted.start(*TABLE_TARGETS, start_new_session=True)
    unstarted.await_files(process, 1)
    os.killpg(process.pid, signal.SIGSTOP)
    unstarted.edit(*METRIC_EDIT)
    os.killpg(process.pid, signal.SIGCONT)
    process.communicate()
    unstarted.edit(METRIC_EDIT[0], METRIC_EDIT[2], METRIC_EDIT[1])
    unstarted.run(*TABLE_TARGETS)
    assert unstarted.tables() == finished.tables()


def test_comments_docstrings_and_a_setting_that_changes_nothing_rerun_nothing(project):
    project.edit("posauc/runtime/arrays.py", '"""', '# A comment.\n"""Other words. ')
    assert project.run("--config", "results=results") == set()


def test_registering_a_study_reruns_nothing(project):
    entry = '"again": "posauc.studies.expressive",'
    project.edit("posauc/runtime/registry.py", "STUDIES = {", "STUDIES = {" + entry)
    assert project.run() == set()


NEW_MODEL = """
from posauc.runtime.arrays import offsets

def _flat(rng, size, parameters):
    quality = np.full(size.bidders, parameters["level"])
    return replace(_varian(rng, size, parameters), quality=quality)

FLAT = Model(_flat, {"level": Parameter(0.5, above=0, at_most=1)})
EOS = """


def test_adding_or_editing_a_model_reruns_only_the_distributions_that_use_it(project):
    models = "posauc/settings/models.py"
    project.edit(models, "\nEOS = ", NEW_MODEL)
    assert project.run() == set()

    def redrawn(*targets):
        games = [name for name in project.run(*targets) if name.startswith("games/")]
        return {name.split("/")[1] for name in games}

    project.edit(models, "continuation=rng.random(", "continuation=0.5 * rng.random(")
    assert redrawn(*TABLE_TARGETS) == {"CAS-UNI"}
    project.edit(models, "np.outer(value,", "np.outer(value**2,")  # Both models call this code.
    instances = [f"results/{BATCH.replace('V-LN', n)}/instances.parquet" for n in DISTRIBUTIONS]
    assert redrawn(*instances) == set(DISTRIBUTIONS)
    project.configure(distributions={"mine": {"model": "FLAT", "prior": "uniform", "level": 0.25}})
    file = f"results/{BATCH.replace('V-LN', 'mine')}/instances.parquet"
    project.run(file)
    assert set(pl.read_parquet(project.folder / file)["quality"].explode()) == {0.25}


def test_results_from_other_libraries_are_kept_and_named(project):
    (site := project.folder / "site/scipy-99.0.dist-info").mkdir(parents=True)
    (site / "METADATA").write_text("Metadata-Version: 2.1\nName: scipy\nVersion: 99.0\n")
    project.environment["PYTHONPATH"] = str(site.parent)
    assert project.run() == set()
    assert "stored results came from scipy 1." in project.output
    assert "(now 99.0)" in project.output


def test_a_dry_run_gives_its_reason_in_words(project):
    project.configure(seed=1)
    assert project.run("--dry-run") == set()
    assert "out of date: seed was 0, and is 1" in project.output
    reasons = [line for line in project.output.splitlines() if "reason:" in line]
    assert reasons
    assert not any("{" in line for line in reasons)


def test_results_of_the_first_release_open_and_a_run_over_them_ends_right(
    unstarted, command, tmp_path
):
    shutil.copytree(ROOT / "tests/data/release-1", unstarted.results)
    stored = unstarted.results / BATCH.replace("0-4", "0-2") / "wGSP/agg.parquet"
    assert command("export", stored, "--instance", 1, "-o", tmp_path / "game.agg")[0] == 0
    unstarted.configure(experiments={"tiny": {"instances": 2}})
    unstarted.run()
    assert unstarted.tables() == unstarted.tables_from_nothing()
