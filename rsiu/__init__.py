"""Ranking and selection under input uncertainty.

The public names are those in `__all__`, here and in the modules that it lists. All others are private.
"""

from rsiu import classical, examples, optimize
from rsiu.analysis.planning import BudgetPlan, plan_budget
from rsiu.analysis.quantify import QuantifyResult, quantify
from rsiu.analysis.study import study
from rsiu.analysis.study_result import StudyResult
from rsiu.analysis.winners import WinnerMap, winner_map
from rsiu.files.observations import read_observations
from rsiu.files.outputs import read_outputs
from rsiu.inputs.bayes import Posterior, posterior
from rsiu.inputs.diagnostics import InputWarning
from rsiu.inputs.fitting import Fit, fit
from rsiu.inputs.regimes import Regimes, fit_regimes
from rsiu.inputs.scenario_set import Scenarios, scenarios
from rsiu.selection.allocation import allocate
from rsiu.selection.compare import Comparison, compare
from rsiu.selection.compare_outputs import compare_outputs
from rsiu.selection.hedging import hedge
from rsiu.selection.preference import most_probable_best
from rsiu.selection.result import SelectionResult
from rsiu.selection.robust import select_robust
from rsiu.selection.select import select
from rsiu.selection.streaming import StreamingSelection
from rsiu.simulation.designs import Box
from rsiu.simulation.problem import Problem
from rsiu.simulation.watch import SimulatorWarning
from rsiu.simulation.worker import SimulatorError

__version__ = "0.1.0"

__all__ = [
    "Box",
    "BudgetPlan",
    "Comparison",
    "Fit",
    "InputWarning",
    "Posterior",
    "Problem",
    "QuantifyResult",
    "Regimes",
    "Scenarios",
    "SelectionResult",
    "SimulatorError",
    "SimulatorWarning",
    "StreamingSelection",
    "StudyResult",
    "WinnerMap",
    "allocate",
    "classical",
    "compare",
    "compare_outputs",
    "examples",
    "fit",
    "fit_regimes",
    "hedge",
    "most_probable_best",
    "optimize",
    "plan_budget",
    "posterior",
    "quantify",
    "read_observations",
    "read_outputs",
    "scenarios",
    "select",
    "select_robust",
    "study",
    "winner_map",
]
