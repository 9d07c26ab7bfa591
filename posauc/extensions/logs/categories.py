"""A forecast, and the last measurement, for each category of keywords."""

from dataclasses import asdict
from typing import Any

import numpy as np

from posauc.extensions.logs.auctions import Terms
from posauc.extensions.logs.forecasts import Forecaster
from posauc.runtime.arrays import Floats


def categories_of(
    model: Forecaster, terms: Terms, after: Floats, reserves: Floats | None, only_reserves: bool
) -> list[dict[str, Any]]:
    """`after` was replayed for all together, so budgets count across them."""
    trial, found = model.baseline.trial, []
    first = trial.keywords["first"].to_numpy()
    measured = trial.arms[-1].categories if trial.arms else {}
    reserves = first if reserves is None else reserves
    for k, name in enumerate(trial.categories if trial.categories != [""] else ()):
        own, before = (trial.keywords["category"] == name).to_numpy(), model.before[:, [k]]
        kept = only_reserves and (reserves == first)[own].all()
        outlook = model.outlook(
            terms, before if kept else after[:, [k]], reserves if only_reserves else None, before
        )
        reserve = terms.money(float(np.median(reserves[own])))
        found.append(
            {
                "category": name,
                "keywords": int(own.sum()),
                "reserve": reserve,
                "forecast": asdict(outlook) | {"rules": outlook.rules | {"reserve": reserve}},
                "measured": asdict(measured[name]) if name in measured else None,
            }
        )
    return found
