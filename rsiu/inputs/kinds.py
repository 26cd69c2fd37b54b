"""The kinds of input that a saved selection can hold."""

from rsiu.inputs.arrivals.model import Arrivals
from rsiu.inputs.bayes.posterior import Posterior
from rsiu.inputs.censored.model import CensoredFit
from rsiu.inputs.plain.model import PlainFit
from rsiu.inputs.seasons.model import SeasonalFit
from rsiu.storage.codec import Records

KINDS = (PlainFit, SeasonalFit, CensoredFit, Arrivals, Posterior)

RECORDS: Records = {name: record for kind in KINDS for name, record in kind._records.items()}
