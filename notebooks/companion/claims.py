"""Score the claims of the paper, and apart from them the default fit."""

from collections.abc import Callable, Mapping
from typing import NotRequired, TypedDict, TypeVar

AS_PRINTED = "as printed"
DEFAULT = "default fit"
REPRODUCED = "reproduced"
CHANGED = "reproduced with a stated change"
NOT_REPRODUCED = "not reproduced"
NOT_TESTED = "not tested"
MET = "met"
MISSED = "missed"

Result = TypeVar("Result")
Outcome = tuple[bool | None, str]


class Claim(TypedDict):
    paper: str
    measured: dict[str, str]
    verdict: str
    change: str | None
    default: NotRequired["Claim"]


def judge(paper: str, test: Callable[[Result], Outcome], results: Mapping[str, Result]) -> Claim:
    """Test a claim on each variant of an experiment.

    ``results`` is keyed by ``AS_PRINTED`` or by the change made, the smallest change first.
    ``test`` says whether the claim holds for one result, and what was measured. In place
    of the first it gives None if overridden parameters leave out the claim's case.

    A result keyed by ``DEFAULT`` is not the paper's method, so it has no say in the verdict.
    It takes the same test, and gets a row of its own.
    """
    outcomes = {variant: test(result) for variant, result in results.items()}
    default = outcomes.pop(DEFAULT, None)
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
    claim = Claim(paper=paper, measured=measured, verdict=verdict, change=change)
    if default:
        claim["default"] = score("↳ The same test, without the paper's scheme.", default)
    return claim


def score(bar: str, outcome: Outcome) -> Claim:
    """Whether the default fit meets a bar."""
    holds, text = outcome
    verdict = NOT_TESTED if holds is None else MET if holds else MISSED
    return Claim(paper=bar, measured={DEFAULT: text}, verdict=verdict, change=None)


def rows(claims: list[Claim]) -> list[Claim]:
    """Each claim, followed by the default fit's score on it if there is one."""
    return [row for claim in claims for row in (claim, claim.get("default")) if row]


def table(claims: list[Claim]) -> str:
    """The claims as a Markdown table."""
    only_bars = all(DEFAULT in claim["measured"] for claim in claims)
    heading = ["The bar", "Found"] if only_bars else ["The paper's claim", "Measured"]
    lines = [[*heading, "Verdict"], ["---"] * 3]
    for claim in rows(claims):
        measured = "<br>".join(f"*{name}:* {text}" for name, text in claim["measured"].items())
        change = f": {claim['change']}" if claim["change"] else ""
        lines.append([claim["paper"], measured, f"**{claim['verdict']}**{change}"])
    return "\n".join(f"| {' | '.join(cell.replace('|', '&#124;') for cell in r)} |" for r in lines)
