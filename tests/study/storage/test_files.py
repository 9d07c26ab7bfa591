import csv
import errno
import os

import polars as pl
import pytest
from samples import random_setting

from posauc import PosaucError
from posauc.agg.auction import payoff_tables
from posauc.auctions.rules import Rules
from posauc.runtime.atomic import write_text
from posauc.solvers.runs import run_solver
from posauc.workflow.storage import equilibria, stamps
from posauc.workflow.storage.frames import read_csv, write_csv
from posauc.workflow.storage.instances import read_instances, write_instances


@pytest.fixture
def stored(tmp_path):
    path = tmp_path / "instances.parquet"
    write_instances(path, {"seed": 0}, [(k, random_setting(k, 3, 2, "both")) for k in range(20)])
    return path


@pytest.mark.parametrize(("seed", "n", "top"), [(1, 4, 8), (2, 6, 24)], ids=["short", "repeating"])
def test_equilibria_survive_storage_across_rows(tmp_path, monkeypatch, seed, n, top):
    monkeypatch.setattr(equilibria, "_BOXES_PER_ROW", 2)
    game = payoff_tables(random_setting(seed, n, n, top=top), Rules())
    pure, mixed = run_solver("sem", game, 10**8), run_solver("logit", game, 10**4)
    equilibria.write_equilibria(tmp_path / "e.parquet", None, enumerate([pure, [], mixed]))
    found = dict(equilibria.read_equilibria(tmp_path / "e.parquet"))
    assert len(pure[0].pure.low) > 2
    assert [part.tolist() for part in found[0][0].pure] == [part.tolist() for part in pure[0].pure]
    assert found[1] == []
    assert found[2][0].mixed[0].tolist() == mixed[0].mixed[0].tolist()


def test_a_flipped_byte_is_caught(stored):
    data = bytearray(stored.read_bytes())
    data[200] ^= 1
    stored.write_bytes(data)
    with pytest.raises(PosaucError, match=r"instances\.parquet: it is damaged.*delete it"):
        list(read_instances(stored))


def test_a_file_of_other_games_or_of_another_kind_is_caught(stored):
    with pytest.raises(PosaucError, match="it belongs to"):
        list(read_instances(stored, {"seed": 1}))
    with pytest.raises(PosaucError, match="it holds instances, not equilibria"):
        list(equilibria.read_equilibria(stored))


def test_a_newer_format_asks_for_an_upgrade(stored, monkeypatch):
    monkeypatch.setattr(stamps, "FORMAT_VERSION", 0)
    with pytest.raises(PosaucError, match="upgrade posauc"):
        list(read_instances(stored))


def test_a_full_disk_keeps_the_old_file_and_leaves_no_draft(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    write_text(tmp_path / "table.csv", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(PosaucError, match=r"table\.csv: cannot write it \(No space"):
        write_text(tmp_path / "table.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_names_are_no_formulas_in_a_csv_and_read_back_unchanged(tmp_path):
    table = pl.DataFrame(
        {"distribution": ["=1+1", "-2", "@x", "'a", "a b;=c", "007"], "mean": -0.5}
    )
    write_csv(tmp_path / "t.csv", table)
    cells = [row[0] for row in csv.reader((tmp_path / "t.csv").read_text().splitlines())]
    assert not any(cell[0] in "=+-@" for cell in cells)
    assert read_csv(tmp_path / "t.csv").equals(table)
