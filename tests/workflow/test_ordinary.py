"""The workflow behaves as Snakemake's users expect of any."""

import re
import subprocess
from types import SimpleNamespace

import forked
import polars as pl
import yaml
from project import BATCH, TABLES
from samples import ROOT

from posauc.workflow.pipeline import host

MODULE = """
module posauc:
    snakefile: "Snakefile"
    config: config
    prefix: "inner"

use rule * from posauc as posauc_*
"""
OWN_INPUT = f"""
use rule stage_vcg from posauc as own_vcg with:
    input:
        instances="results/{BATCH.replace("V-LN", "CAS-UNI")}/instances.parquet",
    output:
        vcg="own.parquet",
    log:
        "own.log",
    benchmark:
        "own.tsv"
"""


# The job says when its work is done, and lives on until Snakemake has sampled its memory.
NOTE_SAMPLES = """
from snakemake.benchmark import BenchmarkTimer

def work(timer, sample=BenchmarkTimer.work):
    is_done = Path("done").exists()
    sample(timer)
    if is_done:
        Path("sampled").touch()

BenchmarkTimer.work = work
"""
AWAIT_SAMPLE = """    code = main()
    import os, time
    if "own.parquet" in sys.argv:
        open("done", "w").close()
        while not os.path.exists("sampled"):
            time.sleep(0.01)
    sys.exit(code)
"""
FROM_GIT = """
module auctions:
    snakefile: gitfile(config["repo"], path="workflow/Snakefile", ref="HEAD")
    config: {"run": ["ties"]}

use rule * from auctions
"""


def test_it_gives_a_plan_as_a_module_from_git(unstarted, tmp_path):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], ["commit", "-m", "The workflow"]):
        subprocess.run([*git, *words], cwd=unstarted.folder, check=True, capture_output=True)
    (elsewhere := tmp_path / "elsewhere").mkdir()
    (elsewhere / "Snakefile").write_text(FROM_GIT + "import posauc\nprint(posauc.__file__)")
    words = ["--dry-run", "--config", f"repo={unstarted.folder}"]
    code, output = forked.snakemake(words, elsewhere, unstarted.environment)
    assert code == 0, output
    assert re.search(r"stage_instances +2\n", output)
    assert "results/report.html" in output
    assert str(unstarted.folder / "posauc/__init__.py") in output


def test_the_repository_meets_the_rules_of_the_workflow_catalog():
    readme = (ROOT / "README.md").read_text().lower()
    assert "snakemake" in readme and "workflow" in readme
    assert (ROOT / "workflow/Snakefile").is_file() and (ROOT / "config/README.md").is_file()
    assert list(ROOT.glob("workflow/rules/*.smk"))
    usage = yaml.safe_load((ROOT / ".snakemake-workflow-catalog.yml").read_text())["usage"]
    assert usage["software-stack-deployment"]["conda"] and usage["report"]


def test_it_runs_as_a_module_under_a_prefix_and_then_has_nothing_to_do(unstarted, finished):
    (unstarted.folder / "outer.smk").write_text(MODULE)
    words = [*(f"inner/results/tiny/{name}" for name in TABLES), "--snakefile", "outer.smk"]
    unstarted.run(*words)
    assert unstarted.tables("inner/results") == finished.tables()
    assert not unstarted.results.exists()
    unstarted.run(*words)
    assert "Nothing to be done" in unstarted.output
    unstarted.configure(seed=1)
    unstarted.run(*words)
    assert unstarted.tables("inner/results") != finished.tables()


def test_a_rule_can_be_given_another_input_and_a_benchmark_measures_the_job(project):
    (project.folder / "outer.smk").write_text(
        MODULE.replace('    prefix: "inner"\n', "") + OWN_INPUT + NOTE_SAMPLES
    )
    project.edit("posauc/workflow/pipeline/launch.py", "    sys.exit(main())\n", AWAIT_SAMPLE)
    project.run("own.parquet", "--snakefile", "outer.smk")
    expected = project.results / BATCH.replace("V-LN", "CAS-UNI") / "vcg.parquet"
    assert pl.read_parquet(project.folder / "own.parquet").equals(pl.read_parquet(expected))
    assert pl.read_csv(project.folder / "own.tsv", separator="\t")["max_rss"].item() > 50


def test_a_printed_command_works_by_hand(project):
    (file := project.results / BATCH / "wGSP/sem.parquet").rename(before := project.folder / "old")
    project.run(str(file.relative_to(project.folder)), "--dry-run", "--printshellcmds")
    (line,) = re.findall(r"POSAUC_BENCHMARK=.*", project.output)
    subprocess.run(["bash", "-c", line], cwd=project.folder, env=project.environment, check=True)
    assert file.read_bytes() == before.read_bytes()


def test_snakemake_still_has_every_attribute_that_is_read(project):
    ask = "print('ANSWERS', len([read(workflow) for read, _ in host._PLAIN_RUN.values()])) or"
    project.edit(
        "workflow/Snakefile",
        "\nonsuccess:",
        "\nfrom posauc.workflow.pipeline import host\n\nonsuccess:",
    )
    project.edit("workflow/Snakefile", 'f"{RESULTS}/report.html"', f"lambda wildcards: {ask} []")
    project.run("--dry-run")
    assert f"ANSWERS {len(host._PLAIN_RUN)}" in project.output


def test_a_local_run_has_no_rate_limit_unless_the_user_sets_one(project):
    show = "print('LIMIT', workflow.scheduler.job_rate_limiter is not None)"
    project.edit("workflow/Snakefile", "print(targets.closing_message())", show)
    for flags in ([], ["--max-jobs-per-timespan", "50/1s"]):
        project.run(f"results/{BATCH}/vcg.parquet", "--force", *flags)
        assert f"LIMIT {bool(flags)}" in project.output


def test_without_those_attributes_the_answers_are_those_of_a_plain_run():
    assert host.ask(SimpleNamespace(), "runs_jobs") is True
    assert host.ask(SimpleNamespace(), "prefix") == ""
    host.lift_default_rate_limit(SimpleNamespace())
