"""After each change, only what it affects runs again, and the tables are those of a fresh run."""

import os

import polars as pl
from project import TABLE_TARGETS, stage_of


def stages(files):
    return set(map(stage_of, files))


def games(files):
    return {name for name in files if name.startswith("games/")}


def test_a_second_run_does_nothing_even_after_touching_every_source(project):
    assert project.run() == set()
    for path in project.folder.rglob("*"):
        if (
            path.suffix in (".py", ".smk", ".yaml", ".html", ".css")
            and project.results not in path.parents
        ):
            os.utime(path)
    assert project.run() == set()


def test_editing_plot_code_reruns_only_plots_and_the_report(project):
    project.edit("posauc/plots/theme.py", "#0072B2", "#0072B3")
    assert stages(project.run()) == {"figures", "report"}


def test_editing_a_metric_reruns_from_the_metric_tables_on(project, finished):
    project.edit("posauc/metrics/ranges.py", "optimum.shares(", "0.5 * optimum.shares(")
    assert stages(project.run(*TABLE_TARGETS)) == {"metrics", "tables"}
    assert finished.tables() != project.tables() == project.tables_from_nothing()


def test_editing_the_pure_solver_reruns_only_the_solvers_that_read_its_file(project, finished):
    project.edit(
        "posauc/solvers/sem/__init__.py", "WORK_PER_ROW = 20", "WORK_PER_ROW = 4_000_000_000"
    )
    written = project.run(*TABLE_TARGETS)
    assert stages(written) == {"sem", "logit", "gnm", "metrics", "tables"}
    assert stages(name for name in written if "/GFP/" in name) == {"sem", "metrics"}
    assert finished.tables() != project.tables() == project.tables_from_nothing()


def test_without_a_pure_solver_a_mixed_one_takes_every_game_and_shares_what_it_can(project):
    project.configure(experiments={"tiny": {"solvers": ["logit"]}})
    written = games(project.run(*TABLE_TARGETS))
    solved = {name.split("/", 4)[4] for name in written if stage_of(name) != "metrics"}
    assert solved == {"wGSP/logit.parquet"}
    assert pl.read_parquet(project.results / "tiny/games.parquet")["solved"].all()
    project.configure(experiments={"tiny": {"solvers": ["sem", "logit", "gnm"]}})
    assert not games(project.run(*TABLE_TARGETS))


def test_an_experiments_own_solver_options_have_their_own_files_and_are_named(project):
    every_start = {"gnm": {"starts": 3, "stop_at_first": False, "games": "all"}}
    project.configure(experiments={"tiny": {"solver_options": every_start}})
    assert stages(games(project.run())) == {"gnm", "metrics"}
    for name in ("summary.csv", "comparisons.csv", "solvers.csv", "appendix.csv", "appendix.tex"):
        assert "gnm from 3 starts on every game" in (project.results / "tiny" / name).read_text()
    report = (project.results / "report.html").read_text()
    assert "gnm from 3 starts on every game" in report and "Old files were kept" not in report
    runs = pl.read_parquet(project.results / "tiny/games.parquet")["runs"].to_list()
    assert {sum(run["solver"] == "gnm" for run in of_game) for of_game in runs} == {3}
    as_shared = {"gnm": {"starts": 10, "stop_at_first": True, "games": "needed"}}
    project.configure(experiments={"tiny": {"solver_options": as_shared}})
    assert not games(project.run(*TABLE_TARGETS))
    project.configure(experiments={"tiny": {"solver_options": {"sem": {"budget": 10**8}}}})
    assert stages(games(project.run(*TABLE_TARGETS))) == {"sem", "logit", "gnm", "metrics"}


def test_editing_an_encoder_keeps_the_instances(project, finished):
    project.edit("posauc/agg/encoders.py", "np.zeros_like(kind)", "np.zeros(len(kind), int)")
    reran = stages(project.run(*TABLE_TARGETS))
    assert "agg" in reran
    assert not reran & {"instances", "vcg"}
    assert project.tables() == finished.tables()


def test_editing_a_kernel_that_another_files_kernel_calls_changes_the_result(project, finished):
    """The kernel of logit.py calls those of linear.py, and the cache is warm."""
    project.configure(experiments={"tiny": {"solvers": ["sem", "logit"]}})
    project.edit("posauc/solvers/algebra/linear.py", "    sign = 1\n", "    sign = 0\n")
    assert "logit" in stages(project.run(*TABLE_TARGETS))

    def solved(folder):
        table = pl.read_csv(folder / "tiny/solvers.csv")
        return table.filter(solver="logit", pricing="first price")["solved"].item()

    assert solved(project.results) < solved(finished.results) == 1
    assert project.tables() == project.tables_from_nothing()


def test_additions_compute_only_what_is_new(project):
    additions = {
        "/uGSP/": {"mechanisms": ["GFP", "uGSP", "wGSP"]},
        "/4-6/": {"instances": 6},
        "-k4/": {"increments": [4, 6]},
    }
    project.configure(batch=100, experiments={"tiny": {"distributions": ["V-LN"]}})
    for mark, change in additions.items():
        project.configure(experiments={"tiny": change})
        written = games(project.run(*TABLE_TARGETS))
        assert written
        assert all(mark in name for name in written)
    assert project.tables() == project.tables_from_nothing(cores=1)


def test_changing_a_distribution_recomputes_that_one_alone(project):
    (project.folder / "bids.csv").write_text("name,value,quality\nA,1,0.5\nB,2,0.25\nC,3,1\n")
    (project.folder / "helper.py").write_text("LOW = 0.1\n")
    (project.folder / "own.py").write_text(
        "import helper, posauc\n"
        "def draw(rng, size):\n"
        "    n = size.bidders\n"
        "    return posauc.Setting(rng.uniform(helper.LOW, 1, n), [1] * n, [1, 0.5])\n"
    )
    project.configure(
        distributions={
            "table": {"table": "bids.csv", "position_effects": [1, 0.5]},
            "own": {"sampler": "own:draw"},
        },
        experiments={"tiny": {"distributions": ["V-LN", "table", "own"], "mechanisms": ["wGSP"]}},
    )
    project.run(*TABLE_TARGETS)
    changes = {
        "V-LN": lambda: project.configure(distributions={"V-LN": {"value_sd": 0.2}}),
        "table": lambda: project.edit("bids.csv", "B,2", "B,5"),
        "own": lambda: project.edit("helper.py", "0.1", "0.8"),
    }
    for name, change in changes.items():
        before = project.tables()
        change()
        assert {file.split("/")[1] for file in games(project.run(*TABLE_TARGETS))} == {name}
        assert project.tables() != before
    assert project.tables() == project.tables_from_nothing()
