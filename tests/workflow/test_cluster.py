"""The generic profile, with a stand-in scheduler that runs each job in a process of its own."""

import pytest
import yaml
from project import JOB, TABLE_TARGETS
from samples import ROOT

from posauc.solvers.registry import SOLVERS

PROFILE = ("--profile", "profiles/generic", "--seconds-between-status-checks", "1")


def test_the_generic_profile_groups_jobs_and_gives_the_local_tables(unstarted, finished):
    unstarted.run(*TABLE_TARGETS, *PROFILE, "--logger-posauc-full", cores=1)
    assert unstarted.output.count("Submitted group job") == 3
    assert unstarted.tables() == finished.tables()


def test_a_job_that_runs_out_of_memory_is_retried_with_more(unstarted):
    (unstarted.folder / "submit").write_text('echo $1 >> asked; MEMORY=$1 bash "$2" >&2 & echo $!')
    starved = "    if int(os.environ['MEMORY']) < 1500: return 137\n    began"
    unstarted.edit(JOB, "    began", starved)
    target, submit = "results/games/V-LN/n3-m2-k6/0-4/vcg.parquet", "sh submit {resources.mem_mb}"
    written = unstarted.run(target, *PROFILE, "--cluster-generic-submit-cmd", submit, cores=1)
    assert len(written) == 2
    assert (unstarted.folder / "asked").read_text().split() == ["1000", "2000"]


def test_both_profiles_group_every_solver_alike():
    slurm, generic = (
        yaml.safe_load((ROOT / f"profiles/{name}/config.yaml").read_text())["groups"]
        for name in ("slurm", "generic")
    )
    assert slurm == generic
    assert {f"stage_{solver.replace('-', '_')}=games" for solver in SOLVERS} <= set(slurm)


@pytest.mark.parametrize("target", ["games/V-LN/n3-m2-k6/0-4/vcg.parquet", "tiny/games.parquet"])
def test_a_job_that_slurm_refuses_shows_sbatchs_words(unstarted, target):
    (tools := unstarted.folder / "bin").mkdir()
    for name in ("sbatch", "squeue", "sinfo", "sacct", "sacctmgr", "scancel", "scontrol", "sshare"):
        refusal = "echo 'sbatch: error: invalid partition specified: x' >&2; exit 1"
        (tools / name).write_text(f"#!/bin/sh\n{refusal if name == 'sbatch' else 'echo'}\n")
        (tools / name).chmod(0o755)
    unstarted.environment["PATH"] = f"{tools}:{unstarted.environment['PATH']}"
    alone = ["--executor", "slurm", "--jobs", "1", "--slurm-status-command", "squeue"]
    how = alone if "vcg" in target else ["--profile", "profiles/slurm", "--retries", "0"]
    how += [
        "--default-resources",
        "slurm_partition=x",
        "--slurm-no-account",
        "--slurm-init-seconds-before-status-checks",
        "1",
    ]
    code, output = unstarted.attempt(f"results/{target}", *how, cores=1)
    assert code and "sbatch says: sbatch: error: invalid partition" in output, output
    assert "memory or time" not in output


@pytest.mark.parametrize("grouped", [True, False])
def test_a_job_that_the_submit_command_refuses_shows_its_words_once(unstarted, grouped):
    (unstarted.folder / "submit").write_text("echo no such queue; exit 3")
    how = PROFILE if grouped else ("--executor", "cluster-generic", "--jobs", "1", *PROFILE[2:])
    target = "results/games/V-LN/n3-m2-k6/0-4/vcg.parquet"
    code, output = unstarted.attempt(target, *how, "--cluster-generic-submit-cmd", "sh submit")
    assert code == 1
    assert output.count("refused the job, with exit code 3. no such queue") == 1, output
    assert "memory or time" not in output
