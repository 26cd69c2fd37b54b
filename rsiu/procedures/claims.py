"""What the procedures promise. Each claim is a record, and prints as the start of a guarantee."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from rsiu.inference.questions.question import Question
from rsiu.text import confidence, counted, design_name, listing, number


class Recommended(NamedTuple):
    """The recommended design meets the limits. It has all of alpha, apart from the claim that it comes with."""

    question: Question
    design: Any
    where: str

    def __str__(self) -> str:
        limits = self.question.limits
        met = "all the limits" if len(limits) > 1 else "the limit"
        if any(limit.tolerance for limit in limits):
            met += ", to within tolerance,"
        said = f"design {design_name(self.design)} meets {met}"
        return f"With {confidence(self.question.alpha)} confidence, {said} {self.where}"


class Selected(NamedTuple):
    """The subset holds the best designs, or once it is `settled`, the leaders are within delta of them."""

    question: Question
    leaders: Sequence[Any]
    subset: int  # its size
    settled: bool
    where: str = "in the real system"  # whose means it is about
    recommended: Any = None  # which has a claim of its own, if there are limits

    def __str__(self) -> str:
        (alpha, delta, top, limits, *_), leaders = self.question, self.leaders
        noun = self.question.noun
        kind = f"feasible {noun}" if limits else noun
        best = f"the best {top:,} {kind}s" if top > 1 else f"the best {kind}"
        close = f"within {number(delta)} of " if delta and self.subset > len(leaders) else ""
        tolerant = any(limit.tolerance for limit in limits)
        if not self.subset:
            said = f"no {noun} meets the limits"
        elif not self.settled:
            better = "better ones that are" if top > 1 else "a better one that is"
            said = f"the subset holds {best}"
            if tolerant:  # a design that is a little past a limit can push out one that meets it
                said = f"the subset holds {best}, or {better} within tolerance,"
        elif self.question.plain:
            said = f"design {design_name(leaders[0])} is {close}{'the best' if noun == 'design' else best}"
        elif len(leaders) < top:
            said = f"only {listing(leaders)} can meet the limits"
        elif tolerant:
            who = f"design {listing(leaders)} is" if top == 1 else f"{listing(leaders)} are each"
            other = "other" if noun == "design" else f"other {noun}"
            said = f"{who} within tolerance, and {close or 'as good as '}any {other} that meets the limits strictly,"
        elif top == 1:
            said = f"design {listing(leaders)} is {close}{best}"
        else:
            said = f"{listing(leaders)} are {'each ' if close else ''}{close}{best}"
        if tolerant and self.subset:
            said = f"every yes is within tolerance, every no is past a limit, and {said}"
        elif limits and self.subset:
            said = f"no yes or no is wrong, and {said}"
        return f"With {confidence(alpha)} confidence, {said} {self.where}"

    @property
    def recommendation(self) -> Recommended | None:
        if self.recommended is None or not self.question.limits:
            return None
        return Recommended(self.question, self.recommended, self.where)


class Searched(NamedTuple):
    """What a claim about a search's finalists leaves out."""

    finalists: int
    tried: int

    def __str__(self) -> str:
        return (
            f"The search tried {counted(self.tried, 'design')}, and compared {counted(self.finalists, 'finalist')} on "
            "fresh runs. Nothing is claimed about the other designs, tried or not, and one of them may be better."
        )


class IndifferenceZone(NamedTuple):
    alpha: float
    delta: float
    best: Any
    finished: bool

    def __str__(self) -> str:
        if not self.finished:
            return "The budget ran out before the procedure ended, so nothing is promised"
        return (
            f"With {confidence(self.alpha)} confidence, design {design_name(self.best)} is the best, provided that the "
            f"best leads all others by at least {number(self.delta)}"
        )


class Covered(NamedTuple):
    """Each design's interval holds its mean."""

    alpha: float
    credible: bool = False

    def __str__(self) -> str:
        verb, level = ("holds", "posterior probability") if self.credible else ("covers", "confidence")
        return f"Each interval {verb} that design's mean in the real system with {confidence(self.alpha)} {level}"


class ApproximateChance(NamedTuple):
    pcs: float
    best: Any
    what: str
    limits: bool = False

    def __str__(self) -> str:
        chance = "over 99%" if self.pcs > 0.99 else f"about {self.pcs:.0%}"
        said, rest = f"design {design_name(self.best)} is {self.what}", "the subset and intervals"
        if self.limits:
            said = "no design meets the limits" if self.best is None else said
            rest = "any recommendation, the verdicts, the subset and the intervals"
        return (
            f"A fixed budget promises no level; the approximate chance that {said} is {chance}, and {rest} are "
            "approximate too"
        )


class ApproximateSubset(NamedTuple):
    alpha: float
    risk: str

    def __str__(self) -> str:
        return (
            f"A fixed budget promises no level, but with about {confidence(self.alpha)} confidence the subset holds "
            f"the best design by the measure {self.risk!r}"
        )


Claim = Recommended | Selected | IndifferenceZone | Covered | ApproximateChance | ApproximateSubset
