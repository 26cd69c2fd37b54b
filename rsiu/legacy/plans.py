"""Plans of versions 1 and 2."""

from collections.abc import Sequence
from typing import Any

from rsiu.inputs.findings import Finding
from rsiu.legacy.findings import finding_from_text

NOTES = {1: "an earlier rsiu made this plan, so it assumes each input's family and independent data."}
OPTIONS: dict[int, dict[str, Any]] = {1: {"gradient": "differences"}}  # it had no reruns


def restates(version: int, found: Sequence[Finding], finding: Finding) -> bool:
    """Whether the plan has this finding already. Its sentence gave the test of a censored fit another name."""
    return version < 3 and finding.code == "censored misfit" and any(one.code == "misfit" for one in found)


def upgraded(contents: dict[str, Any]) -> dict[str, Any]:
    """They held sentences, each led by its input's name, where later plans hold findings; and no moves."""
    findings = []
    for warning in contents["warnings"]:
        name = next((name for name in contents["inputs"] if str.startswith(warning, f"Input {name!r}: ")), None)
        finding = finding_from_text(str.removeprefix(warning, f"Input {name!r}: "))
        findings.append({"input": name, "code": finding.code, "facts": dict(finding.facts)})
    return contents | {"findings": findings, "blocks": [], "columns": {}}
