"""Find the equilibria of a game, and check their regret.

`runs.run_solver` is the entry. Each solver is a module with `TRAITS` and a function `solve`.
"""

from functools import cache

from posauc.runtime.fingerprint import source_of


@cache
def solver_module(solver: str) -> str:
    """Return the name of a solver's module: `a-b` is `a.b`, in this folder or in `paths`.

    This does not read the registry, so registering a new solver reruns no other solver's jobs.
    """
    name = solver.replace("-", ".")
    path_follower = f"posauc.solvers.paths.{name}"
    return path_follower if source_of(path_follower).exists() else f"posauc.solvers.{name}"
