"""`validate`: new recordings beside a fit's own, and the scores of their forecasts."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from ...data.columns import matched
from ...data.experiments import Experiment
from ...data.graphs import node_index, positions
from ...data.records import as_events
from ...data.runs import as_datasets, as_rows
from ...inference.estimate import Estimate
from ...methods.study.unseen import scored
from ...model import Model
from ...problem.fallbacks import FAILURES
from ...problem.free_run import BlowUpError
from ...problem.problem import Problem
from ...util import checks
from ...util.checks import Array
from ...util.signals import bridged
from ..result import Fit
from .restoring import Restored, problem_like, read_level, recordings, working

GAP = 1.5  # of the longest interval between rows: a longer one has left some out


def _is_dict(data: Any) -> bool:
    return isinstance(data, Mapping) and not isinstance(data, xr.Dataset)


def _partners(fit: Fit, data: Any, datasets: list[xr.Dataset]) -> list[int | None]:
    """By new recording: the fitted run with its label, or its position among as many."""
    labels = fit._labels
    named = len(labels) > 1 or _is_dict(data)
    found: list[int | None] = []
    for k, dataset in enumerate(datasets):
        own = [dataset[name].item() for name in ("label", "run") if name in dataset.coords]
        if named and own:
            found.append(labels.index(own[0]) if own[0] in labels else None)
        else:
            found.append(k if len(datasets) == len(labels) else None)
    if fit.model.per_run and len(labels) > 1 and None in found:
        raise ValueError(
            f"`validate` has no value of {checks.listing(fit.model.per_run)} for a new run, as "
            f"that is `per_run`. Pass a dict by the fit's labels: {checks.listing(labels)}."
        )
    return found


def _tidied(problem: Problem, dataset: xr.Dataset) -> xr.Dataset:
    """As rows, with only what the model reads, and with all its nodes."""
    model = problem.model
    dataset = as_rows(matched(model, dataset, problem.noise.covariates)[0], model._doses)
    checks.increasing_times(dataset["time"].values, "The data's time")
    dataset = as_events(model, dataset)[0].reset_coords()
    known = *model._observables, *model.inputs, *model.constants, *problem.noise.covariates
    if not any(dataset[name].count() for name in model._observables if name in dataset):
        raise ValueError(
            f"`data` has no sample of {checks.listing(model._written._observables)}; the columns "
            f"with any values are {checks.listing(k for k in dataset if dataset[k].count())}."
        )
    for name in (k for k in model._written.inputs if k not in dataset and k not in model._doses):
        raise ValueError(f"The input {name!r} is missing; there is {checks.listing(dataset)}.")
    dataset = dataset[[name for name in dataset if name in known]]
    if (labels := problem.links.labels) is None:
        return dataset
    if "node" not in dataset.dims:
        raise ValueError("The model has `coupling`, so the data needs a `node` dimension.")
    given = node_index(dataset["node"].values.tolist())
    if len(strange := given.difference(labels, sort=False)):
        raise ValueError(f"`data` has {checks.nodes(strange.tolist())}, which the fit has not.")
    places = positions(given, labels[labels.isin(given)], "The nodes of `data`")
    dataset = dataset.isel(node=places).assign_coords(node=np.flatnonzero(labels.isin(given)))
    return dataset.reindex(node=np.arange(len(labels)))


def _sampled_times(model: Model, rows: xr.Dataset) -> Array:
    counts = rows[[name for name in model._observables if name in rows]].count(
        {"node"} & {*rows.dims}
    )
    return rows["time"].values[counts.to_dataarray().any("variable")]


def _goes_on(model: Model, old: xr.Dataset, new: xr.Dataset) -> bool:
    """Whether its samples follow the old ones, and no constant or earlier input says otherwise."""
    end = _sampled_times(model, old)[-1]
    first, last = _sampled_times(model, new)[[0, -1]]
    if not first >= end < last:
        return False
    for name in (name for name in (*model.inputs, *model.constants) if name in new):
        mine, theirs = (
            own[name].broadcast_like(own["time"]).groupby("time").max() for own in (new, old)
        )
        if name in model.constants:
            mine, theirs = mine.max("time"), theirs.max("time")
        else:
            mine = mine.where(mine["time"] < end)
            theirs = theirs.reindex_like(mine).fillna(0 if name in model._doses else mine)
        if (abs(mine - theirs) > 0).any():
            return False
    return True


def _has_gap(old: xr.DataArray, new: xr.DataArray) -> bool:
    before, after = (own.dropna("time", how="all")["time"].values for own in (old, new))
    longest = np.r_[0, np.diff(before), np.diff(after)].max()
    return bool(len(before) and len(after) and after[0] - before[-1] > GAP * longest)


def _continued(model: Model, old: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    """The old rows, up to the first new one that follows their samples; and doses that it lacks."""
    new = new.isel(time=new["time"].values > _sampled_times(model, old)[-1])
    later = old["time"].values >= new["time"].values[0]
    doses = [k for k in model._written._doses if k not in new]
    planned = [old[doses].isel(time=later).dropna("time", how="all")] if doses else []
    old = old.isel(time=~later)
    unknown = {*model.inputs, *model._marks.values()} - {*model._doses}
    if gaps := [
        name for name in new if name in unknown and name in old and _has_gap(old[name], new[name])
    ]:
        warnings.warn(
            f"`data` goes on from the fitted run, across a gap in {checks.listing(gaps)}: an "
            "input is bridged there, and an increment covers all of it. Pass an experiment of its "
            "own as {'new': data}.",
            stacklevel=5,
        )
    return xr.concat([old, new, *planned], "time", data_vars="all").sortby("time")


def _with_constants(dataset: xr.Dataset, values: Mapping[str, Any]) -> xr.Dataset:
    """Those that it does not set itself."""
    lacking = {name: np.asarray(own) for name, own in values.items() if name not in dataset}
    return dataset.assign({name: (["node"][: own.ndim], own) for name, own in lacking.items()})


def _joined(restored: Restored, data: Any) -> tuple[Problem, list[int], Array]:
    """The fit's runs, some continued, and then new ones.

    By run, also the fitted one that it is like, and the time up to which the fit has seen it.
    """
    fit = restored.fit
    old = restored.problem
    model = old.model
    datasets = as_datasets(data)
    partners = _partners(fit, data, datasets)
    datasets = [_tidied(old, dataset) for dataset in datasets]
    usual = {k: v for k, v in model.constants.items() if any(k in own for own in datasets)}
    runs = [_with_constants(_tidied(old, own), usual) for own, _ in recordings(fit)]
    like = [*range(len(runs))]
    ends = [_sampled_times(model, run)[-1] for run in runs]
    names = [f"fitted {label}" for label in fit._labels]
    for k, (new, run) in enumerate(zip(datasets, partners, strict=True)):
        if run is not None:
            new = _with_constants(new, old.experiments[run].constants)
            if _goes_on(model, runs[run], new):
                runs[run] = _continued(model, runs[run], new)
                continue
        start = float(runs[run or 0]["time"][0])
        unplaced = model._written.initial and model.initial_time is None and not _is_dict(data)
        if unplaced and (first := float(new["time"][0])) > start:
            warnings.warn(
                f"`data` is taken as a new experiment, so `initial` holds at its time {first:g}, "
                f"and not at {start:g}. For samples held out of a run, give it whole, with NaN for "
                "the others; for a new one, {'new': data}.",
                stacklevel=4,
            )
        runs.append(new)
        like.append(run or 0)
        ends.append(-np.inf)
        names.append(f"new {k}")
    nodes = {} if old.links.labels is None else {"node": fit.data["node"].variable}
    labelled = {name: run.assign_coords(nodes) for name, run in zip(names, runs, strict=True)}
    return problem_like(fit, labelled).from_first_time(), like, np.array(ends)


def _is_repeat(run: Experiment, fitted: Experiment) -> bool:
    """Whether they share several samples' times, and all those samples are the same."""
    _, mine, theirs = np.intersect1d(run.times, fitted.times, return_indices=True)
    differences = run.values[mine] - fitted.values[theirs]
    return (
        np.count_nonzero(differences == 0) > run.values[0].size
        and not np.nan_to_num(differences).any()
    )


def _require_forecasts(restored: Restored, problem: Problem, like: list[int], ends: Array) -> None:
    """Of the samples after the `ends`."""
    old = restored.problem
    model = problem.model
    links = problem.links
    for node, channel in np.argwhere((problem.counts > 0) & (old.counts == 0))[:1]:
        where = f" at {checks.nodes(links.named(np.array([node])))}" * (links.nodes > 1)
        raise ValueError(
            f"The fit has no samples of {model._observables[channel]!r}{where}, and so no noise "
            "to judge new ones by. Leave it out, or set it beside `predict`."
        )
    unknown = np.count_nonzero(~problem.unknowns.fixed[problem.index.initial[0]])
    added = problem.experiments[len(old.experiments) :]
    for run in added:
        if run.counts.sum() <= unknown:
            raise ValueError(
                f"Too few samples: the {run.counts.sum()} of run {run.label!r} would only fix its "
                f"{unknown} first states. Give more, or `initial` in the model."
            )
    if any(map(_is_repeat, added, (old.experiments[k] for k in like[len(old.experiments) :]))):
        warnings.warn("The fit has seen some of these samples, which flatter it.", stacklevel=4)
    for run, end in zip(problem.experiments, ends, strict=True) if restored.conditional else ():
        new = run.values[run.times > end]
        if len(new) and (empty := np.isnan(new).all(axis=(0, 2))).any():
            raise ValueError(
                f"`validate` needs samples at {checks.nodes(links.named(empty))}, since this "
                "network's forecasts follow the paths of their sources."
            )


def _estimate(restored: Restored, problem: Problem, like: list[int], ends: Array) -> Estimate:
    """The fit's, with the samples for the states that are new, and the last fitted for the rest."""
    old = restored.problem.index
    found = restored.found
    assert found.stderr is not None
    rows = np.zeros(len(problem.coefficients), int)
    rows[problem.index.parameter] = old.parameter[like]
    rows[problem.index.link] = old.link
    states: list[Array] = []
    for run, k, end in zip(problem.experiments, like, ends, strict=True):
        fitted = found.states[k]
        samples = run.values[..., : fitted.shape[-1]]
        x = np.where(np.isnan(samples).all(axis=0), fitted[-1], bridged(run.times, samples))
        seen = run.times <= end
        x[seen] = fitted[np.searchsorted(restored.problem.experiments[k].times, run.times[seen])]
        known = problem.unknowns[problem.index.initial[len(states)]]
        x[0] = np.where(known.fixed & ~np.isnan(known.guess), known.guess, x[0])
        states.append(x)
    values = (found.values + restored.offsets)[rows] - problem.offsets(problem.coefficients)
    return replace(found, values=values, stderr=found.stderr[rows], states=states)


def validate(fit: Fit, data: Any, level: float, progress: bool) -> pd.DataFrame:
    limit = scipy.special.ndtri(0.5 + read_level(level) / 2)
    restored = Restored(fit, "`validate`")
    if restored.conditional and fit.hidden_nodes:
        raise ValueError(
            "`validate` cannot take hidden nodes in a network that is too large for one filter: "
            "only a new fit could find their paths."
        )
    problem, like, ends = _joined(restored, data)
    _require_forecasts(restored, problem, like, ends)
    try:
        with working("validate", progress) as tick:
            parts = [*scored(problem, _estimate(restored, problem, like, ends), ends, tick)]
    except FAILURES as error:
        raise BlowUpError(f"The fitted model has no forecast of this data: {error}.") from None
    channel, miss, deviance, score, restarted = map(np.concatenate, zip(*parts, strict=True))
    if restarted.any():
        warnings.warn(
            "The filter cannot forecast across a long gap, so the state after it was fitted to "
            "`data`, as for a new experiment. To forecast across it, use `predict` with `draws`.",
            stacklevel=3,
        )
    rows = {}
    for c in np.unique(channel):
        own = channel == c
        rows[problem.model._observables[c]] = {
            "rmse": np.sqrt(np.mean(miss[own] ** 2)),
            "log_likelihood": -deviance[own].sum() / 2,
            "coverage": np.mean(np.abs(score[own]) <= limit),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("variable")
