"""A result's guarantee as a record: what it claims, what that rests on, and what the checks on the data reject."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from rsiu.inference.estimate import Estimate
from rsiu.inputs.findings import Finding
from rsiu.inputs.model import findings_of
from rsiu.procedures.claims import Claim, Searched, Selected
from rsiu.simulation.problem import Inputs, uncertain, value_factors
from rsiu.text import listing, number

Findings = Mapping[str, Sequence[Finding]]  # by the input's name

DOUBT = "This guarantee may not hold"
_BASES = {
    "asymptotic": "asymptotically",
    "many runs": "asymptotically in the runs",
    "plug-in": "asymptotically; it ignores input error, so promises nothing about the real system",
    "exact": "exactly",
    "normal": "exactly, for normal outputs",
    "paired": "exactly for normal outputs",
    "independent": "approximately, for independent normal outputs",
    "pooled": "exactly for independent normal outputs of one variance",
}
# In the order in which they are stated. Assumptions of one kind share a clause.
_ASSUMPTIONS = {
    "named": "the input families are right",
    "chosen": "{families}, as a simulator that reads params has to assume",
    "poisson": "the arrivals ({names}) are Poisson within their intervals",
    "replay": "the replayed periods ({names}) are typical",
    "replayed counts": "the replayed periods ({names}) are typical and their arrivals random in each interval",
    "rates read": "any arrivals that are simulated from the rates alone ({names}) are Poisson",
    "scaled": "{families} what {its} data show",
    "bounds": "the given bounds hold",
    "means alone": "the designs' means depend on the inputs through their means alone",
}


class Assumption(NamedTuple):
    kind: str  # a key of _ASSUMPTIONS
    name: str = ""  # of the input that it is about
    family: str = ""  # or whatever else it is said to be


@dataclass(frozen=True)
class Guarantee:
    claim: Claim
    basis: str | None = None  # a key of _BASES
    assumes: Sequence[Assumption] = ()
    findings: Findings = field(default_factory=dict)
    ignored_inputs: Sequence[str] = ()  # fitted, but taken as known
    outputs_only: bool = False  # whether nothing is known of the inputs
    searched: Searched | None = None

    @property
    def rejected(self) -> list[str]:
        """The assumptions that the findings reject, each as a phrase."""
        phrases = (one.rejects(name) for name, found in self.findings.items() for one in found)
        return list(dict.fromkeys(filter(None, phrases)))

    @property
    def of_recommendation(self) -> "Guarantee | None":
        """The recommended design's own, which rests on the same things."""
        claim = self.claim.recommendation if isinstance(self.claim, Selected) else None
        return replace(self, claim=claim, searched=None) if claim else None

    def __str__(self) -> str:
        if not (own := self.of_recommendation):
            return self.sentence
        claim = str(own.claim)
        return f"{self.sentence} The recommendation has its own guarantee, on the same terms: {_continued(claim)}."

    @property
    def sentence(self) -> str:
        """Without any recommendation."""
        text = str(self.claim)
        if self.basis:
            text += f" ({_BASES[self.basis]}{self._proviso()})"
        if self.ignored_inputs:
            text += f"; the error in the fitted inputs ({', '.join(self.ignored_inputs)}) is ignored"
        if self.outputs_only:
            text += "; a table of outputs can't show input error, so that is ignored"
        if rejected := self.rejected:
            text = f"{DOUBT}, because the checks reject {listing(rejected, 4)}. Otherwise, {_continued(text)}"
        return f"{text}. {self.searched}" if self.searched else f"{text}."

    def _proviso(self) -> str:
        clauses = []
        for kind in sorted({one.kind for one in self.assumes}, key=list(_ASSUMPTIONS).index):
            alike = [one for one in self.assumes if one.kind == kind]
            families = listing([f"{one.name} is {one.family}" for one in alike], 3)
            names, its = listing([one.name for one in alike], 3), "its" if len(alike) == 1 else "their"
            clauses.append(_ASSUMPTIONS[kind].format(names=names, families=families, its=its))
        return f", if {' and '.join(clauses)}" if clauses else ""


def _continued(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]


class Worded:
    """A result's field `guarantee`, which is given a `Guarantee` and reads as its sentence.

    The record goes in the field `_guarantee`, which must be declared first. `dataclasses.replace` then keeps both.
    """

    def __get__(self, result: Any, owner: type) -> str:
        if result is None:
            raise AttributeError("guarantee")  # so that the field has no default
        return str(vars(result)["guarantee"])

    def __set__(self, result: Any, value: Guarantee | str) -> None:
        vars(result)["guarantee"] = value
        if isinstance(value, Guarantee):
            vars(result)["_guarantee"] = value


WORDED = Worded()


def assumptions_of(estimate: Estimate) -> list[Assumption]:
    points = estimate.points.items()
    shapes = [Assumption(one.assumption, name, estimate.models[name].family) for name, one in points if one.assumption]
    shapes += [Assumption(kind, name, detail) for name, one in points for kind, detail in one.provisos]
    factors = value_factors(estimate.inputs).items()
    return shapes + [Assumption("scaled", name, f"{number(factor)} times") for name, factor in factors]


def findings_on(inputs: Inputs) -> Findings:
    return {name: findings_of(model) for name, model in uncertain(inputs).items()}
