"""Score a claim of the paper against measured results."""

from collections.abc import Callable, Mapping
from typing import TypedDict, TypeVar

AS_PRINTED = "as printed"
REPRODUCED = "reproduced"
CHANGED = "reproduced with a stated change"
NOT_REPRODUCED = "not reproduced"
NOT_TESTED = "not tested"

Result = TypeVar("Result")
Outcome = tuple[bool | None, str]


class Claim(TypedDict):
    paper: str
    measured: dict[str, str]
    verdict: str
    change: str | None


def judge(paper: str, test: Callable[[Result], Outcome], results: Mapping[str, Result]) -> Claim:
    """Test a claim on each variant of an experiment.

    ``results`` is keyed by ``AS_PRINTED`` or by the change made, the smallest change first.
    ``test`` says whether the claim holds for one result, and what was measured. In place
    of the first it gives None if overridden parameters leave out the claim's case.
    """
    outcomes = {variant: test(result) for variant, result in results.items()}
    passed = [variant for variant, (holds, _) in outcomes.items() if holds]
    if AS_PRINTED in passed:
        verdict, change = REPRODUCED, None
    elif passed:
        verdict, change = CHANGED, passed[0]
    elif all(holds is None for holds, _ in outcomes.values()):
        verdict, change = NOT_TESTED, None
    else:
        verdict, change = NOT_REPRODUCED, None
    measured = {variant: text for variant, (_, text) in outcomes.items()}
    return Claim(paper=paper, measured=measured, verdict=verdict, change=change)


def table(claims: list[Claim]) -> str:
    """The claims as a Markdown table."""
    rows = [["The paper's claim", "Measured", "Verdict"], ["---"] * 3]
    for claim in claims:
        measured = "<br>".join(f"*{name}:* {text}" for name, text in claim["measured"].items())
        change = f": {claim['change']}" if claim["change"] else ""
        rows.append([claim["paper"], measured, f"**{claim['verdict']}**{change}"])
    return "\n".join(f"| {' | '.join(cell.replace('|', '&#124;') for cell in r)} |" for r in rows)
