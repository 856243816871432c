"""Every reason that a verdict can give: its code, whether it is fatal, and its words.

The paper's flow has its own, in `paper/findings.py`.
"""

from math import floor, log10
from typing import TYPE_CHECKING

from ..util.checks import TINY

if TYPE_CHECKING:
    from .symmetry import Combination

PLAIN = range(-3, 6)  # the powers of ten that are written out
SHOWN = 3  # combinations, or outliers, in a message
STUDENT = (
    'check the equations there, and if the samples are wrong, drop them or use noise="student"'
)
MEND = " Mend the equations, or offer the coupling as layers."
_RETRY = "Check the equations and units, or try other guesses or `bounds`."

# `{of}` names the nodes concerned, and is empty for a single system. A text has three sentences at
# most, and the first must stand alone: only the main finding keeps the others.
FATAL = {
    "diverged": "The fit diverged: {cause}. Try guesses and `initial` at which `simulate` works.",
    "too_few_samples": "{cause}",
    "explains_little": (
        "The model explains little{of}: its forecasts get {explained:.0%} of the data's variance, "
        "as they could of noise. The model is wrong, or the data is too noisy or too sparse for "
        "it. Check the equations and units, or measure more densely."
    ),
    "pattern": (
        "The model does not explain the data{of}: the residuals keep a pattern, and free runs miss "
        "{misfit:.0%} of the data's spread. The model is wrong{or_links} or the fit is in a local "
        f"minimum. {_RETRY}"
    ),
    "still_rising": (
        "The likelihood{of} was still rising when the steps ran out, or led to values at which the "
        f"model cannot be integrated. {_RETRY}"
    ),
    "bent": "The data has {samples}, and the fit is bent out of true; {cure}.",
    "lone_optimum": (
        "Only {reached} of {tried} starts reached this optimum, and it needs process noise, which "
        "can hide a wrong one. If the system is disturbed, say so with `process_noise`; if not, "
        "check the equations, or try other guesses."
    ),
    "not_confirmed": (
        "Only {reached} of {tried} starts reached this optimum independently, so a better one may "
        "exist. Raise `starts`, or narrow the `bounds`."
    ),
    "missing_node": (
        "The model does not explain the data{of}: there is the trace of a node that was not "
        "measured or not found, or of a link or term that the model lacks. Try "
        "hidden_nodes='auto', a `graph` or a `start`; or `process_noise`, if that differs by node."
    ),
    "missing_term": (
        "The model has a missing term, which involves {nodes}: what a hidden node would add there "
        "is a function of their own states. Add such a term to the equations, or look for links "
        "that the `graph` lacks."
    ),
    "links_doubtful": (
        "The links cannot be trusted: the model misfits the data, and {doubtful} of the {kept} "
        "links that stand out, into {nodes}, are weak enough for that flaw to have made them.{cure}"
    ),
    "sources_uncertain": (
        "The links cannot be trusted: the sources' paths are so uncertain that other nodes can "
        "pass for sources, and one filter over all nodes, which allows for that, cannot take this "
        "job. Fit fewer nodes or samples, or give a `graph` of the real links."
    ),
    "pushed": (
        "The links cannot be trusted beyond their ranking: in some runs, something that the model "
        "lacks pushes {nodes}, and the fit can allow for it only roughly. Describe it, by an input "
        "or a `per_run` parameter."
    ),
    "rival_terms": (
        "The data does not decide the equations: other sets of terms fit as well, with {rivals}. "
        "Record a transient, measure more states, or fix what a hidden state means, as x' = v does."
    ),
    "in_step": (
        "The measured nodes are synchronised, so their links cannot be told apart, and hidden "
        "nodes cannot be found. Record a transient, or perturb the network."
    ),
    "changing": "The latest data{of} departs from the fitted model: something may be changing.",
    "restarted": "The filter lost the data, and restarts: {cause}.",
}
OTHER = {
    "exact": "The model reproduces the data almost to the precision of the integration.",
    "explained": "The model explains the data: the residuals {look}.",
    "unchecked": (
        "No check fails, but none can vouch for {names}{of}: the samples are too few, or vary no "
        "more than noise does (see `checks`)."
    ),
    "misfit": (
        "The model follows the data{of} with a misfit: the residuals keep a pattern, and free runs "
        "miss {misfit:.2%} of the data's spread. The noise is not white, or the equations are not "
        "quite right. Error bars cannot allow for an unknown flaw: the estimates may be off by "
        "many of them."
    ),
    "unidentifiable": (
        "This data cannot fix {names}{where}, as other values fit as well: make some of them "
        "`constants`, give `initial` states, or measure more."
    ),
    "combinations": "{combinations}.",
    "lopsided": (
        "The likelihood of {names} is far flatter on one side than `stderr` says; `intervals()` "
        "gives both."
    ),
    "twins": (
        "The data cannot tell this solution from {others} with other values of {names}; see "
        "`alternatives`, of which `bounds` can choose one."
    ),
    "outliers": "The data has {samples}; {cure}.",
    "process_noise": (
        "The fit needs process noise{of}, which stands for a flaw in the equations unless "
        "something disturbs the system; `process_noise=0` asks for a trajectory. Error bars cannot "
        "allow for an unknown flaw, and the states need not keep the equations' conservation laws "
        "or signs."
    ),
    "thinned": (
        "The data{of} holds next to nothing at high frequencies, as if it had been smoothed or "
        "interpolated, so the fit uses one sample in {stride}."
    ),
    "unused": "{cause}",
    "initial_placed": (
        "`initial` was put at time {time}, the first row, where it does not suit the data; if it "
        "holds earlier, give `initial_time`."
    ),
    "stale": "The stream is young, and this fit has not used its last {cause}.",
    "starts": "{reached} of {tried} starts reached this optimum.",
    "unconfirmed": (
        "{reached} of {tried} starts reached this optimum, but a better one may exist; raise "
        "`starts`."
    ),
    "on_bound": "{names} ended on a bound, where the error bar is one-sided.",
    "process_noise_kept": (
        "No single trajectory follows the data{of} (under chaos or on a stream none can), so the "
        "fit keeps the process noise that it needs to stay on it; see `process_noise`."
    ),
    "noise_understated": (
        "The residuals of {names}{of} are {factor:.3g} times what the given noise would cause, and "
        "the error bars are widened to match."
    ),
    "uncalibrated": (
        "A gain and an offset in the sensors explain the misfit{of}: give the model "
        "outputs={outputs} and the parameters {guesses}, and rename the data to match, as in "
        "data.rename({renamed})."
    ),
    "shared_noise": (
        "Noise that is common to {nodes} makes no links, but their errors are not independent."
    ),
    "common_drive": (
        "A common drive that the model lacks may act on {nodes}, and looks much like links among "
        "them all: give it as an input if it was measured, or else try {one_more}."
    ),
    "crosstalk": (
        "The residuals of {nodes} move together in a way that no one source explains: the likely "
        "cause is crosstalk between the sensors, which must be undone in the data, or links that "
        "act faster than the sampling."
    ),
    "delay": (
        "The links into {nodes} seem to act with a delay, or else sooner than the model has it: "
        "unless the equations gain a state for that lag, only their ranking is of use."
    ),
    "coloured_noise": (
        "Unless the equations lack a term, the noise{of} is coloured, by a memory of its own or by "
        "a filter, as in phases from a band-pass: give the noise a state that relaxes, or fit the "
        "series as they were measured."
    ),
    "like_terms": "Rival sets of terms predict as well, with {rivals}.",
    "terms_open": (
        "These are the fewest terms found, but the data cannot rule out {terms}: it covers "
        "too little of the state space, as on a limit cycle, or a hidden state is free up to a "
        "change of variables."
    ),
    "terms_by_prediction": (
        "No set of terms is exact without process noise, so only those were kept that matter for "
        "predicting held-out stretches."
    ),
    "terms_known": "The model has these terms already, so they were no candidates: {terms}.",
    "quiet": "The signal is quiet at {nodes}, which widens the error bars there.",
    "synchronised": (
        "The {nodes} are synchronised, so only noise or a transient can tell their links apart."
    ),
    "links_unresolved": "Some links into {nodes} cannot be told apart.",
    "hidden_found": "Hidden and inferred: {nodes}, up to any sign that the equations leave open.",
    "hidden_absent": (  # fatal if no hidden node was found at all
        "The data shows no trace of {nodes}. A hidden node may act too weakly, or move in step "
        "with a measured one, whose links then stand in for its own. Leave it out, or give a "
        "`graph` or a `start`."
    ),
}


def _spelt(labels: list[str], combination: "Combination") -> str:
    terms = [(label, w) for label, w in zip(labels, combination.weights, strict=True) if w]
    if combination.is_product:
        terms.sort(key=lambda term: term[1] < 0)
        parts = [f"{'*/'[int(w < 0)]}{label}^{abs(w):.3g}".removesuffix("^1") for label, w in terms]
        return "".join(parts)[1:]
    parts = [f"{'+-'[int(w < 0)]} {abs(w):.3g}*{label}".replace(" 1*", " ") for label, w in terms]
    return " ".join(sorted(parts, key=lambda part: part[0])).removeprefix("+ ")


def _with_error(value: float, stderr: float) -> str:
    """To the error's first digit, or its second after a 1 or 2."""
    lead = floor(log10(abs(value)))
    last = max(floor(log10(max(stderr / 3, TINY))), lead - 6)
    power = 0 if lead in PLAIN else lead
    value, stderr, digits = value / 10.0**power, stderr / 10.0**power, max(0, power - last)
    text = f"{value:.{digits}f} ± {stderr:.{digits}f}"
    return f"({text})e{power}" if power else text


def fixed_combinations(labels: list[str], combinations: list["Combination"]) -> str:
    """Such as "Of those, only a*b is fixed: 1.50 ± 0.01"."""
    what = " and ".join(_spelt(labels, c) for c in combinations[:SHOWN])
    what += f" and {len(combinations) - SHOWN} more" * (len(combinations) > SHOWN)
    values = " and ".join(_with_error(c.value, c.stderr) for c in combinations[:SHOWN])
    where = "Of those" if all(c.exact for c in combinations) else "Near the estimate"
    return f"{where}, only {what} {'is' if len(combinations) == 1 else 'are'} fixed: {values}"
