"""Games for tests. Numbers are short decimals, so that exact ties are common."""

import itertools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

import posauc
from posauc.agg.gambit import parse_agg
from posauc.auctions.mechanisms import MECHANISMS
from posauc.auctions.rules import RESERVE_KINDS, ROUNDINGS, TIES, Rules
from posauc.settings.setting import Setting
from posauc.workflow.config.config import Config
from posauc.workflow.config.schema import defaults
from posauc.workflow.planning.plan import Plan
from posauc.workflow.planning.targets import Targets

ROOT = Path(__file__).parents[1]
GAMBIT_SAMPLES = ROOT.parent / "shared" / "gambit"
CASES, REAL = (sorted((ROOT / "tests/data" / name).glob("*.json")) for name in ("cases", "real"))
INPUTS = ROOT / "tests/data/inputs"


def gambit_sample(name):
    """Gambit's own sample games are under the GPL, so they are read from outside the project."""
    if not GAMBIT_SAMPLES.is_dir():
        pytest.skip("Gambit's sample games are absent")
    return GAMBIT_SAMPLES / name


def merged(base, changes):
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: merged(base.get(key), value) for key, value in changes.items()}


def study(**changes):
    """The config, as checked by every study."""
    config = Config(merged(defaults(), changes))
    Targets(Plan(config), lambda question: set())
    return config


def market_of(*values, increment=1, effects=(1, 0.5), qualities=None):
    qualities = qualities or [1 - k / 20 for k in range(len(values))]
    bidders = [
        {"name": f"b{k}", "value": value, "quality": quality}
        for k, (value, quality) in enumerate(zip(values, qualities, strict=True))
    ]
    return posauc.make_market(
        {"increment": increment, "position_effects": effects, "bidders": bidders}
    )


def crowd(bidders, seed=0, effects=(1, 0.6, 0.4, 0.3)):
    rng = np.random.default_rng(seed)
    values, qualities = rng.lognormal(0, 0.5, bidders).round(2), rng.uniform(0.02, 0.2, bidders)
    effects, qualities = np.round(effects, 3).tolist(), qualities.round(3).tolist()
    return market_of(*values, increment=0.01, effects=effects, qualities=qualities)


def table(name, increment=0.1, effects=(1, 0.5), **options):
    return posauc.read_market(
        INPUTS / name, increment=increment, position_effects=effects, **options
    )


def random_setting(seed, n, m, kind="plain", top=4):
    rng = np.random.default_rng(seed)
    if rng.random() < 0.3:
        value = rng.integers(-4, 4 * top + 1, (n, m)) / 4
    else:
        value = np.outer(rng.integers(2, 4 * top + 1, n) / 4, np.ones(m))
    effect = np.append(1.0, rng.integers(0, 11, m - 1) / 10)
    return Setting(
        value,
        rng.choice([0.1, 0.2, 0.3, 0.6, 0.75, 1.0], n),
        effect if rng.random() < 0.2 else np.sort(effect)[::-1],
        rng.integers(0, 10, n) / 10 if kind in ("cascade", "both") else None,
        rng.integers(1, 11, (n, 2**n)) / 10 if kind in ("sets", "both") else None,
    )


@st.composite
def small_settings(draw, most=4):
    n, m = draw(st.integers(1, most)), draw(st.integers(1, most + 1))
    kind = draw(st.sampled_from(["plain", "plain", "cascade", "sets", "both"]))
    return random_setting(draw(st.integers(0, 10**6)), n, m, kind, top={4: 4, 5: 3}.get(n, 6))


any_rules = st.builds(
    Rules,
    st.sampled_from([name for name in MECHANISMS if name != "VCG"]),
    st.sampled_from(["random", *TIES]),
    st.sampled_from(list(ROUNDINGS)),
    st.sampled_from([1, 1, 1, 2, 0]),
    st.sampled_from(["per-click"] * 3 + list(RESERVE_KINDS)),
    st.sampled_from([1.0, 1.0, 0.0, 2.0, -1.0]),
    st.sampled_from([0, 0, 0, 0, 3]),
)


def allowed(setting, rules):
    """With a reserve of 0 nobody stays out, so no value may be negative."""
    return setting if rules.reserve else replace(setting, value=np.abs(setting.value))


def random_profile(game, seed):
    """A mixed profile with some zeros."""
    rng = np.random.default_rng(seed)
    profile = rng.random(game.start[-1]) * (rng.random(game.start[-1]) < 0.7)
    profile[rng.integers(game.start[:-1], game.start[1:])] += 0.1
    return profile / np.repeat(np.add.reduceat(profile, game.start[:-1]), np.diff(game.start))


def per_player(game, profile):
    return [part.tolist() for part in np.split(profile, game.start[1:-1])]


def listed(boxes):
    """Every profile in `boxes`, as action numbers."""
    return [
        profile
        for low, extra in zip(boxes.low.tolist(), boxes.extra.tolist(), strict=True)
        for profile in itertools.product(
            *(range(a, a + b + 1) for a, b in zip(low, extra, strict=True))
        )
    ]


def as_bids(game, profiles):
    return [tuple(game.bid[game.start[:-1] + profile].tolist()) for profile in profiles]


def words(items):
    return " ".join(map(str, items))


def normal_form_game(*tensors):
    """The AGG of a normal-form game: `tensors[i][profile]` is player i's payoff."""
    sizes = np.shape(tensors[0])
    first = [sum(sizes[:i]) for i in range(len(sizes))]
    nodes = sum(sizes)
    lines = ["#AGG", len(sizes), nodes, 0, words(sizes)]
    lines += [words(range(a, a + k)) for a, k in zip(first, sizes, strict=True)]
    lines += [words([nodes, *range(nodes)])] * nodes
    for i, size in enumerate(sizes):
        for action in range(size):
            lines.append(f"1 {math.prod(sizes) // size}")
            for profile in np.ndindex(sizes):
                if profile[i] == action:
                    chosen = set(np.add(first, profile))
                    counts = words(int(node in chosen) for node in range(nodes))
                    lines.append(f"[{counts}] {np.asarray(tensors[i])[profile]}")
    return parse_agg("\n".join(map(str, lines)))


class RandomAgg:
    """A random AGG with shared actions and every type of function node, evaluated the slow way."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.n, self.actions = int(rng.integers(2, 4)), 4
        self.sets = [sorted(rng.permutation(4)[: rng.integers(2, 4)]) for _ in range(self.n)]
        self.sets[0] = [0, 1, 2, 3]
        self.kinds = [0, 1, 2, 3, 10, 11, 12, 13]
        self.nodes = self.actions + len(self.kinds)
        self.arcs = [list(rng.permutation(self.nodes)[: rng.integers(4)]) for _ in range(4)]
        self.arcs += [sorted(rng.permutation(4)[: rng.integers(1, 4)]) for _ in self.kinds]
        self.defaults = rng.integers(0, 3, len(self.kinds))
        self.weights = rng.integers(0, 5, (len(self.kinds), 4))
        self.tables = [{} for _ in range(4)]
        for chosen in itertools.product(*self.sets):
            for node in chosen:
                self.tables[node].setdefault(self.seen(node, chosen), int(rng.integers(-8, 9)) / 4)
        self.mapped = rng.integers(2, size=4)

    def count(self, node, chosen):
        if node < self.actions:
            return chosen.count(node)
        f = node - self.actions
        used, default = [a for a in chosen if a in self.arcs[node]], self.defaults[f]
        weights = [self.weights[f, a] for a in used]
        telling = [w for w in weights if w != default]
        return {
            0: len(used),
            1: int(bool(used)),
            2: max(used, default=self.nodes),
            3: min(used, default=self.nodes),
            10: self.n * default + sum(weights),
            11: int(default + sum(weights) > 0),
            12: max(telling, default=default),
            13: min(telling, default=default),
        }[self.kinds[f]]

    def seen(self, node, chosen):
        return tuple(self.count(v, chosen) for v in self.arcs[node])

    def tensors(self):
        result = np.zeros((self.n, *map(len, self.sets)))
        for picks in np.ndindex(result.shape[1:]):
            chosen = tuple(own[k] for own, k in zip(self.sets, picks, strict=True))
            result[:, *picks] = [self.tables[node][self.seen(node, chosen)] for node in chosen]
        return result

    def text(self):
        lines = ["#AGG", self.n, self.actions, len(self.kinds), words(map(len, self.sets))]
        lines += [*map(words, self.sets), *(words([len(arcs), *arcs]) for arcs in self.arcs)]
        for kind, default, weights in zip(self.kinds, self.defaults, self.weights, strict=True):
            lines.append(f"{kind} {default} [{words(weights)}]" if kind >= 10 else kind)
        for table, mapped in zip(self.tables, self.mapped, strict=True):
            if mapped:
                lines += [f"1 {len(table)}", *(f"[{words(c)}] {u}" for c, u in table.items())]
            else:
                lines.append(words([0, *(table[c] for c in sorted(table))]))
        return "\n".join(map(str, lines)) + "\n"


def less_a_constant(game, utility):
    """A general game keeps each player's payoffs only up to a constant."""
    return np.asarray(utility) - np.repeat(np.take(utility, game.start[:-1]), np.diff(game.start))


def tensor_utilities(tensors, mixes):
    """Each action's expected payoff in a normal-form game, end to end."""
    result = []
    for i, tensor in enumerate(tensors):
        for j in reversed(range(len(mixes))):
            if j != i:
                tensor = np.tensordot(tensor, mixes[j], axes=(j, 0))
        result += list(tensor)
    return np.array(result)
