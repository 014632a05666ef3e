"""Stoker's supported Python API. Each name is imported on first use, so that the command starts quickly."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stoker.controller.errors import InputError, PlanningError

if TYPE_CHECKING:
    from stoker.api.backtest import BacktestResult, backtest
    from stoker.api.plan import PlanResult, plan
    from stoker.api.plant import load_plant
    from stoker.api.series import read_series
    from stoker.api.size import SizeResult, size

__all__ = [
    "BacktestResult",
    "InputError",
    "PlanResult",
    "PlanningError",
    "SizeResult",
    "backtest",
    "load_plant",
    "plan",
    "read_series",
    "size",
]

_MODULES = {
    "load_plant": "plant",
    "read_series": "series",
    "plan": "plan",
    "PlanResult": "plan",
    "backtest": "backtest",
    "BacktestResult": "backtest",
    "size": "size",
    "SizeResult": "size",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'stoker' has no attribute {name!r}")
    return getattr(import_module(f"stoker.api.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
