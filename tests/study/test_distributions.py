import numpy as np
import pytest
from samples import study

from posauc import PosaucError
from posauc.settings.setting import Size
from posauc.workflow.config.distributions import sample

SIZE = Size(5, 5, 30)
DEFINITIONS = study().distributions


def draw(name, count=20, size=SIZE):
    return list(sample(name, DEFINITIONS[name], size, 0, range(count)))


@pytest.mark.parametrize("size", [SIZE, Size(1, 1, 1), Size(3, 7, 10), Size(6, 2, 40)])
@pytest.mark.parametrize("name", study().experiments["main"].distributions)
def test_the_highest_value_is_the_number_of_increments(name, size):
    for setting in draw(name, 5, size):
        assert setting.value.shape == size[:2]
        assert setting.value.max() == size.increments or (
            name == "BSS" and setting.value.max() <= 0
        )


def test_an_instance_does_not_depend_on_which_others_are_drawn():
    (alone,) = sample("V-LN", DEFINITIONS["V-LN"], SIZE, 0, [7])
    assert np.array_equal(alone.value, draw("V-LN")[7].value)


def test_lognormal_draws_have_the_stated_spreads_and_correlation():
    logs = np.log([(s.value[:, 0], s.quality) for s in draw("V-LN", 2000)])
    value, quality = (logs[:, :, 0] - logs[:, :, 1]).T / np.sqrt(2)
    found = value.std(), quality.std(), np.corrcoef(value, quality)[0, 1]
    assert found == pytest.approx((0.71, 0.64, 0.4), abs=0.05)


@pytest.mark.parametrize("name", ["BHN-UNI", "BHN-LN"])
def test_bhn_values_rise_per_click_and_fall_per_impression(name):
    for setting in draw(name):
        assert (np.diff(setting.value) >= 0).all()
        assert (np.diff(setting.value * setting.effect) <= 1e-9).all()


def test_bss_values_have_one_peak():
    for setting in draw("BSS"):
        assert (np.diff(np.sign(np.diff(setting.value)), axis=1) <= 0).all()


def test_another_ad_above_never_adds_clicks_under_gim():
    sets = np.arange(32)
    for setting in draw("GIM-UNI"):
        assert (setting.factor[:, 0] == 1).all()
        assert all((setting.factor[:, sets | 1 << j] <= setting.factor).all() for j in range(5))


def test_a_table_is_resampled_by_whole_rows(tmp_path):
    (tmp_path / "t.csv").write_text("name,value,quality\nA,1,0.1\nB,2,0.2\nC,4,0.4\n")
    definition = {"table": str(tmp_path / "t.csv"), "position_effects": [1] * 5}
    for setting in sample("mine", definition, SIZE, 0, range(10)):
        assert setting.value[:, 0] / 30 == pytest.approx(setting.quality / setting.quality.max())


def test_a_top_value_fixes_the_money_of_every_instance_and_caps_values(tmp_path):
    (tmp_path / "t.csv").write_text("name,value,quality\nA,1,0.1\nB,2,0.2\nC,4,0.4\n")
    definition = {"table": str(tmp_path / "t.csv"), "position_effects": [1], "top_value": 3}
    settings = sample("mine", definition, Size(1, 1, 30), 0, range(30))
    assert {(s.quality.item(), s.value.item()) for s in settings} == {
        (0.1, 10),
        (0.2, 20),
        (0.4, 30),
    }


def test_a_faulty_sampler_is_named():
    with pytest.raises(PosaucError, match=r"distribution 'mine': the sampler 'math:hypot' failed"):
        next(sample("mine", {"sampler": "math:hypot"}, SIZE, 0, [0]))
