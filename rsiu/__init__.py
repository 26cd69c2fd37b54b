"""Ranking and selection under input uncertainty.

The public names are those in `__all__`, here and in the modules that it lists. All others are private.
"""

from rsiu import classical, examples, optimize
from rsiu.files.observations import read_observations
from rsiu.files.outputs import read_outputs
from rsiu.inputs.arrivals.fit import fit_arrivals
from rsiu.inputs.arrivals.model import Arrivals
from rsiu.inputs.bayes.posterior import Posterior, posterior
from rsiu.inputs.bayes.scenarios import Scenarios, scenarios
from rsiu.inputs.findings import InputWarning
from rsiu.inputs.fit import fit
from rsiu.inputs.fitting import Fit
from rsiu.inputs.regimes.model import Regimes, fit_regimes
from rsiu.procedures.analysis.quantify import QuantifyResult, quantify
from rsiu.procedures.analysis.streaming_quantification import StreamingQuantification
from rsiu.procedures.analysis.study import study
from rsiu.procedures.analysis.study_result import StudyResult
from rsiu.procedures.analysis.winner_map import WinnerMap, winner_map
from rsiu.procedures.budget.allocate import allocate
from rsiu.procedures.budget.most_probable_best import most_probable_best
from rsiu.procedures.budget.plan_budget import BudgetPlan, plan_budget
from rsiu.procedures.one_batch.compare import Comparison, compare
from rsiu.procedures.one_batch.compare_outputs import compare_outputs
from rsiu.procedures.one_batch.search.procedure import search
from rsiu.procedures.result import SelectionResult
from rsiu.procedures.risk.hedge import hedge
from rsiu.procedures.risk.select_robust import select_robust
from rsiu.procedures.streaming.select import select
from rsiu.procedures.streaming.selection import StreamingSelection
from rsiu.simulation.designs import Box
from rsiu.simulation.engines.worker import SimulatorError
from rsiu.simulation.grid import Grid
from rsiu.simulation.problem import Problem
from rsiu.simulation.watch import SimulatorWarning

__version__ = "0.2.0"

__all__ = [
    "Arrivals",
    "Box",
    "BudgetPlan",
    "Comparison",
    "Fit",
    "Grid",
    "InputWarning",
    "Posterior",
    "Problem",
    "QuantifyResult",
    "Regimes",
    "Scenarios",
    "SelectionResult",
    "SimulatorError",
    "SimulatorWarning",
    "StreamingQuantification",
    "StreamingSelection",
    "StudyResult",
    "WinnerMap",
    "allocate",
    "classical",
    "compare",
    "compare_outputs",
    "examples",
    "fit",
    "fit_arrivals",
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
    "search",
    "select",
    "select_robust",
    "study",
    "winner_map",
]
