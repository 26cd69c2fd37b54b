"""What a guarantee rests on, and whether the checks on the data reject any of it."""

from collections.abc import Iterable, Mapping, Sequence

from rsiu.inference.estimate import Estimate
from rsiu.inputs.findings import Finding
from rsiu.inputs.model import findings_of
from rsiu.simulation.problem import Inputs, uncertain
from rsiu.text import listing

DOUBT = "This guarantee may not hold"


def proviso(estimate: Estimate) -> str:
    """The clause that a guarantee adds when it rests on a family."""
    chosen = [
        f"{name} is {estimate.models[name].family}"
        for name, one in estimate.points.items()
        if one.assumption == "chosen"
    ]
    clauses = ["the input families are right"] * any(one.assumption == "named" for one in estimate.points.values())
    clauses += [f"{listing(chosen, 3)}, as a simulator that reads params has to assume"] * bool(chosen)
    poisson = [name for name, one in estimate.points.items() if one.assumption == "poisson"]
    clauses += [f"the arrivals ({listing(poisson, 3)}) are Poisson within their intervals"] * bool(poisson)
    return f", if {' and '.join(clauses)}" * bool(clauses)


def qualified(guarantee: str, findings: Mapping[str, Iterable[Finding]]) -> str:
    """The guarantee, led by whatever these warnings about each input reject."""
    rejected = list(dict.fromkeys(filter(None, (one.rejects(name) for name in findings for one in findings[name]))))
    if not rejected:
        return guarantee
    return (
        f"{DOUBT}, because the checks reject {listing(rejected, 4)}. Otherwise, {guarantee[0].lower()}{guarantee[1:]}"
    )


def findings_on(inputs: Inputs) -> dict[str, Sequence[Finding]]:
    return {name: findings_of(model) for name, model in uncertain(inputs).items()}
