import polars as pl
import pytest
from project import Project

ENDS = ["lowest-symmetric", "highest-symmetric"]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    return Project(tmp_path_factory.mktemp("symmetric") / "project")


def test_symmetric_selections_alone_need_no_solver_and_count_undefined_games(project):
    tiny = {"selections": ENDS, "bidders": 20, "instances": 20, "reserve": 0, "squashing": [-1, 1]}
    project.configure(experiments={"tiny": tiny})
    written = project.run()
    stored = {name.rpartition("/")[2] for name in written if name.startswith("games/")}
    assert stored == {"instances.parquet", "vcg.parquet"}

    summary = pl.read_csv(project.results / "tiny/summary.csv")
    assert set(summary["selection"]) == set(ENDS)
    auctions = summary.filter(pl.col("mechanism").is_in(["GFP", "wGSP"]))
    is_defined = (pl.col("mechanism") == "wGSP") & (pl.col("distribution") == "V-LN")
    assert set(auctions.filter(is_defined).select("n", "undefined").rows()) == {(20, 0)}
    assert set(auctions.filter(~is_defined).select("n", "undefined").rows()) == {(0, 20)}
    assert "undefined in 120 of 160 games" in (project.results / "report.html").read_text()

    # Ranked by quality, the lowest earns what VCG does, and the highest earns more.
    tests = pl.read_csv(project.results / "tiny/comparisons.csv")
    against_vcg = tests.filter(metric="revenue", b="VCG", squashing=1)
    assert against_vcg.select("selection", "relation").rows() == [
        ("lowest-symmetric", "none"),
        ("highest-symmetric", "geq"),
    ]


def test_a_symmetric_selection_stands_beside_those_of_the_solvers(project):
    tiny = {"selections": ["min", ENDS[0]], "bidders": 3, "instances": 4, "squashing": -0.5}
    project.configure(experiments={"tiny": tiny | {"solvers": ["sem"]}})
    project.run("results/tiny/appendix.tex")
    games = pl.read_parquet(project.results / "tiny/games.parquet")
    games = games.filter(distribution="V-LN", mechanism="wGSP")
    assert games.select(pl.col("revenue_min", "revenue_lowest-symmetric").count()).row(0) == (4, 4)
    assert "Lowest symmetric" in (project.results / "tiny/appendix.tex").read_text()
