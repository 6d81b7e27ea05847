"""Model-free adaptive predictive control (MFAPC) of plants with many inputs and outputs.

Numbers in parentheses are equations of F. Zhang, "A New Model-Free Method Combined with Neural
Networks for MIMO Systems", arXiv:2010.15338.
"""

from . import plants
from .analysis import ClosedLoop, closed_loop
from .controller import MFAPC
from .cost import Plan
from .laws import Integrating, Iterative, PIForm, Standard
from .limits import Limits
from .model import EDLM
from .prediction import prediction_matrices
from .protocols import Estimator, Law, Past, Problem, Tuner
from .run import Run
from .signals import random_steps
from .simulation import simulate
from .status import DivergenceWarning, Status

__version__ = "0.1.0"

__all__ = [
    "EDLM",
    "MFAPC",
    "ClosedLoop",
    "DivergenceWarning",
    "Estimator",
    "Integrating",
    "Iterative",
    "Law",
    "Limits",
    "PIForm",
    "Past",
    "Plan",
    "Problem",
    "Run",
    "Standard",
    "Status",
    "Tuner",
    "closed_loop",
    "plants",
    "prediction_matrices",
    "random_steps",
    "simulate",
]
