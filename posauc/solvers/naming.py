"""The module behind a solver's name. Apart from the registry, so a new solver reruns no other."""


def solver_module(solver: str) -> str:
    return f"posauc.solvers.{solver.replace('-', '_')}"
