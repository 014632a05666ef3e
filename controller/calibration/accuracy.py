"""How well a model reproduces measurements, in the terms of IPMVP and ASHRAE Guideline 14.

    CV(RMSE) = √(mean of (modelled − measured)²) / mean of |measured|
    bias     =  mean of (modelled − measured)   / mean of |measured|

The divisor is the mean magnitude, so that a flow that changes its sign, such as a grid's, has one too.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stoker.controller.calibration.equations import Equation
from stoker.controller.calibration.flows import Values


@dataclass(frozen=True)
class Accuracy:
    """The errors of one balance, as shares. The bias is above 0 where the model gives too much."""

    cv_rmse: float
    bias: float
    windows: int

    @classmethod
    def of(cls, equation: Equation, values: Values) -> Self:
        seconds = equation.ends - equation.starts
        errors = equation.modelled(values) - equation.measured
        mean = max(float(np.average(np.abs(equation.measured), weights=seconds)), 1e-9)
        rmse = float(np.sqrt(np.average(errors**2, weights=seconds)))
        return cls(rmse / mean, float(np.average(errors, weights=seconds)) / mean, len(errors))

    def as_json(self) -> dict[str, float]:
        return {"cv_rmse": round(self.cv_rmse, 5), "bias": round(self.bias, 5) + 0.0, "windows": self.windows}
