import contextlib
import os
import resource
import signal
import socket
import subprocess
import sys

import polars as pl
import psutil
import pytest
from project import BATCH, JOB, TABLE_TARGETS
from samples import ROOT

from posauc.workflow.pipeline.launch import python_command
from posauc.workflow.storage.stamps import check_file


def test_a_run_killed_again_and_again_resumes_to_the_same_tables(unstarted, finished):
    for count, how in (
        (1, signal.SIGKILL),
        (6, signal.SIGINT),
        (12, signal.SIGKILL),
        (23, signal.SIGKILL),
    ):
        process = unstarted.start(start_new_session=True)
        unstarted.await_files(process, count)
        os.killpg(process.pid, how)
        process.communicate()
    unstarted.run()
    assert unstarted.tables() == finished.tables()


def test_bad_files_are_reported_by_name_and_deleting_them_mends_the_run(project, finished):
    names = ("GFP/agg.parquet", "wGSP/sem.parquet", "instances.parquet")
    cut, foreign, newer = (project.results / BATCH / name for name in names)
    table = project.results / "tiny/summary.csv"
    cut.write_bytes(cut.read_bytes()[:500])
    table.write_bytes(table.read_bytes()[:-9])
    pl.DataFrame({"a": [1]}).write_parquet(foreign)
    newer.write_bytes(newer.read_bytes().replace(b"posauc/instances/1;", b"posauc/instances/9;"))
    code, output = project.attempt()
    assert code == 1
    assert "Traceback" not in output
    for path, words in {
        cut: "truncated",
        table: "truncated",
        foreign: "did not write",
        newer: "upgrade",
    }.items():
        (line,) = (
            line for line in output.splitlines() if str(path.relative_to(project.folder)) in line
        )
        assert words in line
        assert "delete" in line
        path.unlink()
    project.run(*TABLE_TARGETS)
    assert project.tables() == finished.tables()


@pytest.mark.parametrize("flag", ["--forceall", "--delete-all-output"])
def test_a_damaged_file_does_not_block_a_run_that_replaces_it(project, finished, flag):
    (project.results / BATCH / "GFP/agg.parquet").write_bytes(b"PAR1")
    project.run(*TABLE_TARGETS, flag)
    project.run(*TABLE_TARGETS)
    assert project.tables() == finished.tables()


def test_a_wrong_graph_is_caught_by_the_regret_through_it(unstarted):
    unstarted.edit("posauc/agg/encoders.py", "[equal, self.add(SUM,", "[equal, self.add(EXISTS,")
    code, output = unstarted.attempt(f"results/{BATCH}/wGSP/metrics.sem.parquet")
    assert code == 1
    assert "through the action graph of instance" in output


def test_a_run_without_hooks_keeps_the_lock(unstarted, finished):
    first = unstarted.start(*TABLE_TARGETS, "--no-hooks", start_new_session=True)
    unstarted.await_files(first, 1)
    os.killpg(first.pid, signal.SIGSTOP)
    code, output = unstarted.attempt(*TABLE_TARGETS, "--no-hooks")
    os.killpg(first.pid, signal.SIGCONT)
    first.communicate()
    assert code == 1
    assert "another run is writing" in output
    assert unstarted.tables() == finished.tables()


def test_jobs_go_on_if_the_server_dies_and_no_temporary_file_is_left(unstarted, finished, tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    unstarted.environment["TMPDIR"] = str(temporary)
    process = unstarted.start(*TABLE_TARGETS)
    unstarted.await_files(process, 16)
    children = psutil.Process(process.pid).children(recursive=True)
    for child in children:
        with contextlib.suppress(psutil.Error):
            if "posauc.workflow.pipeline.server" in " ".join(child.cmdline()):
                child.kill()
                killed = child
    output = process.communicate()[0]
    assert killed and process.returncode == 0, output
    assert unstarted.tables() == finished.tables()
    assert not list(temporary.iterdir())


@pytest.fixture
def server(tmp_path):
    """Start a job server, and give its address and a whole message for a job that fails."""
    command, variables = python_command("posauc.workflow.pipeline.server")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, env=variables, **pipes) as process:
        port, secret = process.stdout.read().split(b":")
        folder = bytes(tmp_path)
        words = [secret, folder, folder, b"vcg", b"--instances", b"none", b"--to", b"x"]
        yield ("127.0.0.1", int(port)), b"\0".join(words) + b"\0\0"


def _answer(address, message):
    with socket.create_connection(address, timeout=120) as client:
        client.sendall(message)
        with contextlib.suppress(ConnectionResetError):
            return client.recv(8)
    return b""


def test_the_server_takes_only_jobs_that_know_its_secret(server):
    address, message = server
    assert _answer(address, b"x" + message[1:]) == b""
    assert _answer(address, message) == b"1\n"


def test_idle_connections_hold_up_no_job_and_only_the_oldest_are_dropped(server):
    address, message = server
    with contextlib.ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection(address, 120)) for _ in range(140)]
        slow = {5: idle[-1], 40: idle[-2]}  # They stop inside the secret, and after it.
        for length, client in slow.items():
            client.sendall(message[:length])
        assert _answer(address, message) == b"1\n"
        assert idle[0].recv(8) == b""
        for length, client in slow.items():
            client.sendall(message[length:])
            assert client.recv(8) == b"1\n"


def test_each_job_of_a_worker_has_the_tmpdir_of_its_rule(unstarted, tmp_path):
    spy = "import tempfile; print(tempfile.gettempdir(), file=open('spied', 'a'), flush=True)"
    unstarted.edit(JOB, "    began", f"    {spy}\n    began")
    folders = {rule: tmp_path / rule for rule in ("stage_instances", "stage_vcg")}
    resources = [f"{rule}:tmpdir={folder}" for rule, folder in folders.items()]
    unstarted.run(f"results/{BATCH}/vcg.parquet", "--set-resources", *resources)
    assert (unstarted.folder / "spied").read_text().splitlines() == [*map(str, folders.values())]


def test_an_unusable_home_gives_another_cache_folder(tmp_path):
    (tmp_path / "home").write_text("a file")
    environment = {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    environment["PATH"] = os.environ["PATH"]
    words = [f"results/{BATCH}/instances.parquet", "--configfile", ROOT / "tests/data/tiny.yaml"]
    command = [sys.executable, "-m", "posauc", "run", *words]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert list(tmp_path.glob("posauc-cache-*/posauc/sources"))


def test_a_failed_write_leaves_nothing_that_looks_finished(unstarted, finished):
    """A limit on file size makes the jobs' writes fail part-way, as a full disk does."""
    limit = f"resource.setrlimit({resource.RLIMIT_FSIZE}, (1500, 1500))\n    began"
    unstarted.edit(JOB, "began", limit)
    code, output = unstarted.attempt(*TABLE_TARGETS, "--keep-going")
    assert code == 1
    assert "instances.parquet: cannot write it" in output
    assert "its log is results/logs/games/" in output
    assert not list(unstarted.results.rglob("*.partial"))
    for path in unstarted.results.rglob("*.parquet"):
        check_file(path)
    unstarted.edit(JOB, limit, "began")
    unstarted.run(*TABLE_TARGETS)
    assert unstarted.tables() == finished.tables()


def test_jobs_that_start_together_on_a_cold_cache_all_succeed(unstarted, tmp_path):
    unstarted.environment["POSAUC_CACHE"] = str(tmp_path / "cold")
    unstarted.configure(batch=1)
    targets = [f"results/games/V-LN/n3-m2-k6/{k}-{k + 1}/wGSP/sem.parquet" for k in range(4)]
    assert len(unstarted.run(*targets, "--logger-posauc-full", cores=4)) == 12
    assert "compiling" in unstarted.output


def test_one_core_means_one_job_at_a_time_with_one_thread_per_library(unstarted):
    """Each job notes when it ran, and the sizes of the libraries' thread pools."""
    spy = """_run(request)
        import numba, polars, pyarrow
        pools = numba.config.NUMBA_NUM_THREADS, polars.thread_pool_size(), pyarrow.cpu_count()
        print(began, time.perf_counter(), *pools, file=open("spied", "a"), flush=True)"""
    unstarted.edit(JOB, " _run(request)\n", f" {spy}\n")
    unstarted.configure(experiments={"tiny": {"distributions": ["V-LN"], "mechanisms": ["GFP"]}})
    unstarted.environment["POLARS_MAX_THREADS"] = "8"
    unstarted.run(*TABLE_TARGETS, cores=1)
    jobs = pl.read_csv(unstarted.folder / "spied", separator=" ", has_header=False).rows()
    assert {job[2:] for job in jobs} == {(1, 1, 1)}
    times = [moment for job in sorted(jobs) for moment in job[:2]]
    assert times == sorted(times)


def test_a_misspelt_key_stops_the_run_before_any_job(unstarted):
    unstarted.configure(experiments={"tiny": {"biders": 2}})
    code, output = unstarted.attempt()
    assert code == 1
    assert "biders" in output
    assert "Traceback" not in output
    assert not unstarted.results.exists()
