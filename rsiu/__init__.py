"""Ranking and selection under input uncertainty.

The public names are those in `__all__`, here and in the modules that it lists. All others are private.
"""

from rsiu import classical, examples
from rsiu.analysis.quantify import QuantifyResult, quantify
from rsiu.analysis.study import study
from rsiu.analysis.study_result import StudyResult
from rsiu.inputs.diagnostics import InputWarning
from rsiu.inputs.fitting import Fit, fit
from rsiu.selection.compare import compare
from rsiu.selection.compare_outputs import compare_outputs
from rsiu.selection.result import SelectionResult
from rsiu.selection.streaming import StreamingSelection, select
from rsiu.simulation.problem import Problem
from rsiu.simulation.runner import SimulatorError

__version__ = "0.1.0"

__all__ = [
    "Fit",
    "InputWarning",
    "Problem",
    "QuantifyResult",
    "SelectionResult",
    "SimulatorError",
    "StreamingSelection",
    "StudyResult",
    "classical",
    "compare",
    "compare_outputs",
    "examples",
    "fit",
    "quantify",
    "select",
    "study",
]
