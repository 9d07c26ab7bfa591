"""With an empty cache, small work is answered uncompiled, and the same as compiled."""

import json
import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from samples import CASES, ROOT

import posauc
from posauc.runtime.first_use import Abandoned, interpret
from posauc.runtime.jit import inlined

COLD = """
import json, sys
import posauc
from posauc.runtime import first_use
from posauc.runtime import jit
compile_later = first_use.compile_later
first_use.compile_later = lambda *request: asked.append(request)
first_use._PATIENCE = 600  # The speed of the machine is not under test.
asked, answers = [], []
for path in sys.argv[1:]:
    case = json.load(open(path))
    answers.append(posauc.solve(posauc.make_market(case["market"]), **case["rules"]).to_dict())
print(json.dumps([answers, sum(len(kernel.overloads) for kernel in jit._kernels)]))
compile_later(*min(asked, key=lambda request: request[1] != "_middle_two"))
first_use._channel().close()
first_use._helpers[0].wait()
"""


def numbers(value):
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        return [number for part in parts for number in numbers(part)]
    return [value]


def test_small_markets_are_solved_without_compiling_and_a_second_process_fills_the_cache(tmp_path):
    paths, variables = CASES[::3], {"POSAUC_CACHE": str(tmp_path), "POSAUC_COMPILE_FIRST": ""}
    words = [sys.executable, "-c", COLD, *paths]
    printed = subprocess.check_output(words, cwd=ROOT, env=os.environ | variables)
    answers, compiled = json.loads(printed)
    assert compiled == 0
    assert [path.name.partition("-")[0] for path in tmp_path.rglob("*.kernel")] == ["_middle_two"]
    for path, answer in zip(paths, answers, strict=True):
        case = json.loads(path.read_text())
        warm = posauc.solve(posauc.make_market(case["market"]), **case["rules"]).to_dict()
        for key in ("pure_count", "metrics", "money"):
            assert numbers(answer[key]) == pytest.approx(numbers(warm[key]), abs=1e-7)


class Counts(NamedTuple):
    steps: np.ndarray


@inlined
def _count(counts):
    counts.steps[0] += 1


def _count_forever(counts):
    while True:
        _count(counts)


@pytest.mark.parametrize(("kind", "seconds"), [(np.int64, 0.01), (np.int8, 60)])
def test_work_that_runs_long_or_overflows_is_abandoned_and_undone(kind, seconds):
    counts = Counts(np.array([7], kind))
    with pytest.raises(Abandoned):
        interpret(_count_forever, (counts,), seconds)
    assert counts.steps.tolist() == [7]
