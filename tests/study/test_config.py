import pytest
import yaml
from samples import ROOT, study

from posauc import PosaucError
from posauc.api.workflow import snakemake_command


def main(**entry):
    return {"experiments": {"main": entry}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sed": 1}, "'sed'.*did you mean 'seed'"),
        (main(instanses=5), "experiments.main.*'instanses'"),
        (main(distributions=["V-LM"]), "unknown distribution 'V-LM'"),
        (main(mechanisms=["GSP"]), "unknown mechanism 'GSP'"),
        (main(solvers=["lemke"]), "unknown solver 'lemke'"),
        (main(solver_options={"gmn": {"starts": 2}}), "unknown solver 'gmn'"),
        (main(solver_options={"gnm": {"start": 2}}), "'start'"),
        (main(solver_options={"logit": {"starts": 2}}), "solver_options.logit: starts is 2"),
        (main(bidders=0), "bidders"),
        (main(bidders=1001), "bidders is 1001"),
        (main(bidders=13), "the limit for GIM-UNI is 12"),
        (main(reserve=31), "reserve is 31"),
        (main(ties="first"), "unknown tie rule"),
        ({"run": ["mian"]}, "did you mean 'main'"),
        ({"version": 2}, "upgrade"),
        ({"distributions": {"V-UNI": {"value_sd": 1}}}, "value_sd has no effect"),
        ({"distributions": {"V-LN": {"value_sd": float("nan")}}}, "value_sd"),
        ({"distributions": {"x": {"model": "W"}}}, "unknown model 'W'"),
        ({"distributions": {"BSS": {"brand_share": 2}}}, "BSS: brand_share is 2.*at most 1"),
        ({"distributions": {"BSS": {"brand_shar": 1}}}, "did you mean 'brand_share'"),
        ({"distributions": {"BSS": {"brand_peak": [1, 0.5]}}}, "lower end of the range"),
        ({"distributions": {"V-LN": {"decay": [2, 1]}}}, "lower end of the range"),
        ({"distributions": {"V-LN": {"brand_share": 1}}}, "brand_share has no effect"),
        ({"parameters": {"BSS": {"peak_width": 0}}}, "BSS.peak_width is 0.*above 0"),
        ({"experiments": {"../x": {"distributions": ["BSS"]}}}, "a target and a folder"),
    ],
)
def test_a_fault_in_the_config_is_named(changes, message):
    with pytest.raises(PosaucError, match=message):
        study(**changes)


def test_numbers_from_the_command_line_may_arrive_as_text():
    experiment = study(**main(instances="7", bidders=["2", "3"])).experiments["main"]
    assert (experiment.instances, experiment.swept) == (7, ("bidders",))


def test_a_distributions_parameter_comes_before_the_shared_one_and_the_models_default():
    shared = {"BSS": {"brand_share": 0.2, "peak_width": 0.3}}
    config = study(parameters=shared, distributions={"BSS": {"brand_share": "0.9"}})
    definition = config.distributions["BSS"]
    assert (definition["brand_share"], definition["peak_width"]) == (0.9, 0.3)
    assert definition["brand_peak"] == [0.8, 1]


def test_experiments_on_the_games_of_main_share_its_ten_starts_and_the_sweeps_do_not():
    experiments = study().experiments
    assert "gnm from 10 starts on every game" in experiments["main"].protocol
    sharing = ("main", "envy-free", "wgfp", "cwgsp", "top-share")
    assert len({experiments[name].metrics_file for name in sharing}) == 1
    assert experiments["ties"].metrics_file == "metrics.sem+logit+gnm.parquet"


def test_the_main_experiment_has_the_papers_size():
    experiment = study().experiments["main"]
    assert (len(experiment.cells), experiment.instances) == (15 * 3 + 4, 200)


@pytest.mark.parametrize(
    "name", ["config/quick.yaml", "config/exhaustive.yaml", "examples/study.yaml"]
)
def test_shipped_configs_are_valid_and_keep_their_results_apart(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert study(**yaml.safe_load((ROOT / name).read_text())).entries["results"] != "results"


def test_posauc_run_finds_the_shipped_configs_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = snakemake_command(["--quick", "--configfile=my.yaml", "--profile", "profiles/slurm"])
    quick, slurm = str(ROOT / "config/quick.yaml"), str(ROOT / "profiles/slurm")
    assert words[-5:] == ["--configfile", quick, "my.yaml", "--profile", slurm]
