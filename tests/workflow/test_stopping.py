"""A run that is stopped, or asked for only a part, says what happened and no more."""

import contextlib
import os
import signal
import time

import pytest
from project import BATCH, JOB

INSTANCES = f"results/{BATCH}/instances.parquet"
SIGTERM_UNDER_THE_SCHEDULERS_LOCK = """
onstart:
    import signal

    workflow.scheduler._error_jobs = lambda: signal.raise_signal(signal.SIGTERM)


onsuccess:"""


def _output(process):
    try:
        return process.communicate(timeout=120)[0]
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def test_sigterm_ends_a_run_whose_scheduler_holds_its_lock(unstarted):
    unstarted.edit("workflow/Snakefile", "\nonsuccess:", SIGTERM_UNDER_THE_SCHEDULERS_LOCK)
    process = unstarted.start(start_new_session=True)
    assert "stopping, as asked" in _output(process)
    assert process.returncode == 1


@pytest.mark.parametrize(
    ("how", "served"), [(signal.SIGINT, True), (signal.SIGINT, False), (signal.SIGTERM, True)]
)
def test_a_stopped_job_is_not_blamed_on_memory_or_time(unstarted, how, served):
    unstarted.edit(JOB, "    began", "    Path('begun').touch()\n    time.sleep(600)\n    began")
    if not served:
        unstarted.environment["POSAUC_BENCHMARK"] = "0"
    process = unstarted.start(INSTANCES, start_new_session=True)
    while not (unstarted.folder / "begun").exists():
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.02)
    os.killpg(process.pid, how)
    output = _output(process)
    assert "stopping, as asked" in output
    assert "memory or time" not in output
    assert "Traceback" not in output


def test_a_job_that_is_killed_alone_may_have_run_out_of_memory(unstarted):
    unstarted.edit(JOB, "    began", "    os.kill(os.getpid(), 9)\n    began")
    code, output = unstarted.attempt(INSTANCES)
    assert code == 1
    assert output.count("memory or time") == 1


@pytest.mark.parametrize("part", [("--until", "stage_vcg"), ("--batch", "stage_gather=1/2")])
def test_a_part_of_a_run_names_no_report(unstarted, part):
    unstarted.configure(experiments={"tiny": {"mechanisms": ["wGSP"], "solvers": ["sem"]}})
    unstarted.run(*part)
    assert "Results are in" in unstarted.output
    assert "report.html" not in unstarted.output


def test_a_part_of_a_run_does_not_offer_the_report_of_other_settings(project):
    project.configure(seed=1)
    project.run("--until", "stage_instances")
    assert project.output.splitlines()[-1].startswith("Results are in")
