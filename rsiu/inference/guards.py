"""What widens a bound beyond its normal approximation, and when there are too few runs or data to give one."""

from typing import NamedTuple

from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence
from rsiu.text import listing


class Guards(NamedTuple):
    """The strength of each guard. `validation/guards.py` sets each in turn to 0, to show what it buys and costs."""

    student: float = 1.0  # Student's quantile, for a variance that is itself estimated
    data_skewness: float = 1.0  # Cornish and Fisher's term for the inputs' estimates, and the freedom that tails cost
    output_skewness: float = 1.0  # the same term for the outputs
    # A sample understates a skewness g just when it matters, so this times g^2 / sqrt(freedom) is added. It is what
    # 100 lognormal outputs with sigma = 1.5 need, and normal outputs hardly feel it.
    unseen_skewness: float = 20.0
    curvature: float = 1.0  # for a mean that curves towards the bound
    bias: float = 1.0  # for the shift that curvature in many parameters gives an estimate
    kink: float = 2.0  # the reruns' step. Times the curvature, it is how much steeper than their mean one side was.
    # What hinges miss of a jump tends to what their finer half catches, but is about twice that with eight.
    missed_shape: float = 2.25
    wandering: float = 1.0  # for estimates that moved over a curved mean. A quadratic needs half; a peak needs more.
    # The same understatement, in data with no family: an estimate's skewness x is taken as x + this times x^2.
    # It is what the mean of 100 lognormal observations with sigma = 1 needs.
    unseen_data_skewness: float = 10.0
    # Correlations from few runs are too large by chance. With up to this many, the noise's quantile is Bonferroni's.
    few_correlations: float = 8.0
    fine_detail: float = 1.0  # for an output that any move of a resampled input draws afresh
    # With independent random numbers each design's variance has its own noise, and the design that passes is the one
    # whose variance came out low.
    own_gradient: float = 1.0


ACTIVE = Guards()

ENOUGH_OBSERVATIONS = 50
FEWEST_REPLICATIONS = 30
# A difference that has never varied may still hide a rare event.
FEWEST_IF_CONSTANT = 100
FEWEST_EVENTS = 10


def thin_inputs(estimate: Estimate) -> list[str]:
    """The inputs with too few data for a normal approximation to be trusted."""
    points = estimate.points.items()
    return [name for name, point in points if point.provisional or point.effective_size < ENOUGH_OBSERVATIONS]


def unseen_inputs(evidence: Evidence) -> list[str]:
    """The inputs whose rare events the replications have hardly met, so that their effect is still unknown."""
    return [name for name, events in evidence.events.items() if events < min(FEWEST_EVENTS, evidence.totals.count / 2)]


def ready(evidence: Evidence) -> bool:
    return evidence.totals.count >= FEWEST_REPLICATIONS and not unseen_inputs(evidence)


def few_data_warnings(evidence: Evidence, estimate: Estimate) -> list[str]:
    thin = [name for name in thin_inputs(estimate) if name in evidence.events]
    unseen = unseen_inputs(evidence)
    return [
        f"With under {ENOUGH_OBSERVATIONS} independent observations (or 10 rare events) of {listing(thin, 5)}, the "
        "intervals can cover less often than stated."
    ] * bool(thin) + [
        f"The replications met under {FEWEST_EVENTS} of the rare events in {listing(unseen, 5)}, too few "
        "to measure their effect. Raise replications, unless the simulator reads params and draws many of them itself."
    ] * bool(unseen)
