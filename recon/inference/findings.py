"""The reasons behind a verdict. `reasons.py` has the words of the default fit's."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Finding:
    """One reason behind a verdict. A fit has converged if none of its findings is fatal.

    Attributes
    ----------
    code
        Stable from release to release, unlike the text.
    names, nodes
        The parameters and the labels of the nodes that it concerns.
    """

    code: str
    fatal: bool
    text: str
    names: tuple[str, ...] = ()
    nodes: tuple[Any, ...] = ()

    def __str__(self) -> str:
        return self.text


def ordered(findings: Iterable[Finding]) -> list[Finding]:
    """The fatal ones first; and all but the very first cut to one sentence."""
    main, *others = sorted(findings, key=lambda finding: not finding.fatal)
    return [main, *(replace(f, text=re.split(r"(?<=\.) (?=[A-Z])", f.text)[0]) for f in others)]


def converged(findings: Iterable[Finding]) -> bool:
    return not any(finding.fatal for finding in findings)
