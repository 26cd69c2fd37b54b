"""Ranking and selection under input uncertainty.

The public names are those in `__all__`, here and in `rsiu.examples`. Every other module is private.
"""

from rsiu import examples
from rsiu.analysis.study import study
from rsiu.analysis.study_result import StudyResult
from rsiu.inputs.diagnostics import InputWarning
from rsiu.inputs.fitting import Fit, fit
from rsiu.selection.result import SelectionResult
from rsiu.selection.streaming import StreamingSelection, select
from rsiu.simulation.problem import Problem
from rsiu.simulation.runner import SimulatorError

__version__ = "0.1.0"

__all__ = [
    "Fit",
    "InputWarning",
    "Problem",
    "SelectionResult",
    "SimulatorError",
    "StreamingSelection",
    "StudyResult",
    "examples",
    "fit",
    "select",
    "study",
]
