import re
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import (
    RandomAgg,
    allowed,
    any_rules,
    gambit_sample,
    less_a_constant,
    per_player,
    random_profile,
    small_settings,
    tensor_utilities,
    words,
)

from posauc.agg.auction import payoff_tables
from posauc.agg.gambit import format_agg, parse_agg, read_agg
from posauc.agg.general import tabulate
from posauc.agg.payoffs import payoffs
from posauc.runtime.errors import PosaucError
from posauc.solvers.runs import run_solver

SMALL = """#AGG
2
2
1
2 2  # sizes
0 1
0 1
1 2
2 0 1
1 0
0
0 1/3 0.1234567890123456789012
1 2
[0 2] -4
[1 1] 2e-3
"""


@given(st.integers(0, 10**6))
def test_every_type_of_function_node_gives_the_payoffs_of_its_definition(seed):
    sample = RandomAgg(seed)
    game = parse_agg(sample.text())
    profile = random_profile(game, seed)
    utility = np.zeros(len(profile))
    payoffs(game.compiled, profile, utility, np.zeros((0, 0)))
    expected = tensor_utilities(sample.tensors(), per_player(game, profile))
    utility *= np.repeat(game.compiled.scale, np.diff(game.start))
    assert less_a_constant(game, utility) == pytest.approx(less_a_constant(game, expected))


@given(small_settings(), any_rules, st.booleans())
def test_an_auctions_payoffs_survive_a_round_trip_exactly(setting, rules, mapped):
    setting = allowed(setting, rules)
    game = tabulate(payoff_tables(setting, rules))
    again = parse_agg(format_agg(game, ["a comment\nof two lines"], mapped))
    for before, after in zip(game.tables, again.tables, strict=True):
        assert np.array_equal(before.configurations, after.configurations)
        assert np.array_equal(before.payoffs, after.payoffs)


def test_fractions_and_long_decimals_survive_a_round_trip():
    last = format_agg(parse_agg(SMALL), mapped=False).splitlines()[-2:]
    assert [list(map(Fraction, line.split()[1:])) for line in last] == [
        [Fraction(1, 3), Fraction("0.1234567890123456789012")],
        [-4, Fraction(1, 500)],
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows_are_read(tmp_path, encoding):
    path = tmp_path / "game.agg"
    path.write_bytes(SMALL.replace("sizes", "Größen").replace("\n", "\r\n").encode(encoding))
    assert format_agg(read_agg(path)) == format_agg(parse_agg(SMALL))


@pytest.mark.parametrize(
    ("name", "pure"),
    [
        ("2x2.agg", 2),
        ("2x2_small_payoffs.agg", 2),
        ("2x2_fraction_payoffs.agg", 1),
        ("GenRPS5.agg", 0),
        ("BSS_S_085.Weighted.agg", 0),
    ],
)
def test_gambits_samples_are_read_and_solved(name, pure):
    game = read_agg(gambit_sample(name))
    assert run_solver("sem", game, 10**6)[0].pure.total() == pure
    for solver in ("logit", "gnm", "simpdiv"):
        assert run_solver(solver, game, 100_000, starts=10)[-1].status == "solved"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("#AGG", "NFG 1", "line 1: .*starts with #AGG"),
        ("0 1\n0 1", "0 1\n1 0", "line 7: .*ascending"),
        ("2 0 1", "2 0 7", "line 9: found '7' for a neighbour of node 1"),
        ("1 0\n0\n", "1 2\n0\n", "line 10: function node 2 is on a cycle"),
        ("1 0\n0\n", "1 0\n5\n", "line 11: function node 2 has type 5"),
        ("1/3", "1/0", "line 12: found '1/0'"),
        ("1/3", "nan", "line 12: found 'nan'"),
        ("[0 2]", "[0 2 1]", "line 14: found '1'"),
        ("[0 2]", "[1 1]", r"line 1[45]: .* list \[1, 1\] twice"),
        ("[0 2]", "[0 3]", r"line 13: .* leave out \[0, 2\]"),
        ("2e-3", "2e-3\n7", "line 16: found '7' after the last payoff"),
        (" 2e-3", "", "line 15: the file ends"),
    ],
)
def test_a_malformed_file_gets_an_error_with_its_line(old, new, message):
    with pytest.raises(PosaucError, match=message):
        parse_agg(SMALL.replace(old, new))


def test_a_file_cut_before_any_word_is_refused():
    for word in re.finditer(r"\S+", SMALL):
        with pytest.raises(PosaucError, match=r"line \d+"):
            parse_agg(SMALL[: word.start()])


@pytest.mark.parametrize(
    "text",
    [
        "#AGG\n999999999999 2 0",
        "#AGG\n2 1000000000 0",
        "#AGG\n2 2 1000000000",
        SMALL.replace("2 0 1", "2000000000 0 1"),
        SMALL.replace("1 2\n[", "1 2000000000\n["),
    ],
)
def test_absurd_sizes_are_refused_before_allocating(text):
    tracemalloc.start()
    with pytest.raises(PosaucError, match=r"line \d+"):
        parse_agg(text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2_000_000


def test_a_short_file_with_astronomically_many_configurations_is_refused():
    every = words(range(40))
    text = "\n".join(["#AGG\n40 40 0", "40 " * 40, *[every] * 40, *[f"40 {every}"] * 40, "0 1"])
    with pytest.raises(PosaucError, match=r"line 84: .*too many configurations"):
        parse_agg(text)


def test_fuzzed_files_give_a_game_or_an_error_with_a_line():
    rng = np.random.default_rng(2014)
    junk = ["", "-1", "0", "1", "2", "3", "12", "[", "]", "#", "1e999", "2/3", "x", "9" * 30, "٣"]
    outcomes = set()
    for seed in range(40):
        pieces = re.split(r"(\s+)", RandomAgg(seed).text())
        for _ in range(40):
            mutated = list(pieces)
            for at in rng.integers(len(pieces), size=rng.integers(1, 3)):
                mutated[at] = junk[rng.integers(len(junk))]
            try:
                outcomes.add(run_solver("sem", parse_agg("".join(mutated)), 10**6)[0].status)
            except PosaucError as error:
                outcomes.add(re.sub(r"\d+: .*", "", str(error)))
    assert outcomes == {"solved", "the game, line "}
