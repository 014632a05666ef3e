"""Which solvers there are, and which of them this computer has."""

from stoker.controller.errors import InputError

EXACT_ENGINES = ("slp", "bonmin")
SOLVER_NAMES = ("highs", "cbc", *EXACT_ENGINES, "dp")


def is_installed(name: str) -> bool:
    """CBC and Bonmin come with CasADi, but not on every platform. The others need only highspy."""
    if name not in ("cbc", "bonmin"):
        return True
    import casadi as ca

    return bool(ca.has_conic(name) if name == "cbc" else ca.has_nlpsol(name))


def require_solver(name: str, place: str = "solver") -> None:
    if name not in SOLVER_NAMES:
        raise InputError(f"{place}: unknown solver {name!r}; choose from {', '.join(SOLVER_NAMES)}")
    if not is_installed(name):
        working = ", ".join(filter(is_installed, SOLVER_NAMES))
        raise InputError(
            f"{place}: CasADi was built without {name} on this computer. These solvers work here: {working}"
        )
