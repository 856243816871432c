"""Links under what real recordings suffer from: found, or else refused with the cause."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from disturbed import (
    CLOCKS,
    DIFFUSING,
    HEAT,
    LAYERED,
    RELAXING,
    clocks,
    delayed_ring,
    diffusing,
    limit_cycles,
    real_and_false,
    relaxing,
    rod,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import LANDAU, LINEAR, auroc, by_ridge, dream4, short_runs, t_values
from scipy import stats

import recon
from recon.inference.likeness import Likeness

pytestmark = pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")


def codes(fit):
    return {finding.code for finding in fit.findings}


def fitted(model, draw, seeds, **options):
    drawn = [draw(seed) for seed in range(seeds)]
    return [recon.fit(model, data, **options) for data, _ in drawn], [a for _, a in drawn]


def totals(fits, couplings):
    return np.sum([*map(real_and_false, fits, couplings)], axis=0)


def misses(fits, couplings, real):
    """Of the real or the absent links, in standard errors."""
    others = ~np.eye(len(couplings[0]), dtype=bool)
    pairs = zip(fits, couplings, strict=True)
    errors = [
        ((f.coupling - a) / f.coupling_stderr).values[others & ((a != 0) == real)] for f, a in pairs
    ]
    return np.concatenate(errors)


def test_clean_networks_raise_no_alarm():
    fits, couplings = fitted(RELAXING, relaxing, 10)
    assert all(codes(fit) == {"explained"} for fit in fits)
    real, false = totals(fits, couplings)
    assert real >= 99 and false <= 3


def test_a_long_record_shows_no_reverse_links():
    """A smoothed path holds the noise of its own sources, which then seem to follow it."""
    fits, couplings = fitted(RELAXING, lambda seed: relaxing(seed, samples=20_000), 3)
    pairs = zip(fits, couplings, strict=True)
    z = np.concatenate([(t_values(f) * np.sign(a.T))[(a.T != 0) & (a == 0)] for f, a in pairs])
    assert abs(z.mean()) < 3 / np.sqrt(len(z))


@pytest.mark.parametrize("missing", [0, 0.1])
def test_shared_noise_makes_no_links(missing):
    def draw(seed):
        data, coupling = relaxing(seed, "shared noise")
        return data.where(np.random.default_rng(seed).random(data["x"].shape) >= missing), coupling

    fits, couplings = fitted(RELAXING, draw, 8)
    assert all(fit.converged and "shared_noise" in codes(fit) for fit in fits)
    real, false = totals(fits, couplings)
    assert real >= 0.8 * 80 and false <= 0.05 * real


def test_shared_noise_makes_no_links_in_one_filter():
    fits, couplings = fitted(
        RELAXING, lambda s: relaxing(s, "shared noise", samples=200, step=1), 3
    )
    assert all(fit.route[0] == "joint" for fit in fits)
    assert np.std(misses(fits, couplings, real=False)) < 1.3


@pytest.mark.parametrize(
    ("model", "draw", "cause"),
    [
        (RELAXING, lambda seed: relaxing(seed, "common drive"), "common_drive"),
        (
            RELAXING,
            lambda seed: relaxing(seed, "common drive", loads=np.tile([1, -1], 4)),
            "common_drive",
        ),
        (RELAXING, lambda seed: relaxing(seed, "common drive", 0.6, samples=3000), "common_drive"),
        (RELAXING, lambda seed: relaxing(seed, "coloured noise"), "coloured_noise"),
        (RELAXING, lambda seed: relaxing(seed, "crosstalk"), "crosstalk"),
        (RELAXING, lambda seed: relaxing(seed, "delay", 0.3), "delay"),
        (CLOCKS, delayed_ring, "delay"),
        (LAYERED, delayed_ring, "delay"),
        (CLOCKS, lambda seed: clocks(seed, 0.02, band_pass=True), "coloured_noise"),
    ],
)
def test_a_disturbance_that_makes_links_is_named(model, draw, cause):
    for fit in fitted(model, draw, 3)[0]:
        assert not fit.converged and cause in codes(fit) and "layers" not in fit.message


def test_a_ring_without_a_delay_takes_layers():
    fits, couplings = fitted(LAYERED, lambda seed: delayed_ring(seed, delay=0), 2)
    assert all(fit.converged for fit in fits) and totals(fits, couplings).tolist() == [10, 0]


@pytest.mark.parametrize("hidden_nodes", [1, "auto"])
def test_a_hidden_node_takes_up_a_drive(hidden_nodes):
    data, coupling = relaxing(0, "common drive")
    assert "`hidden_nodes=1`" in recon.fit(RELAXING, data).message
    fit = recon.fit(RELAXING, data, hidden_nodes=hidden_nodes)
    real, false = real_and_false(fit, coupling)
    assert fit.converged and real >= 7 and false == 0
    assert set(fit.graph().successors(8)) == set(range(8))


def test_a_drive_is_taken_up_on_nodes_with_levels_of_their_own():
    data, coupling = diffusing(3, drive=1.3)
    fit = recon.fit(DIFFUSING, data, hidden_nodes=1)
    real, false = real_and_false(fit, coupling)
    assert fit.converged and real >= 3 and false == 0


def test_a_network_with_every_link_is_no_drive():
    fits, _ = fitted(DIFFUSING, lambda seed: diffusing(seed, 4, density=1), 5)
    assert all(fit.converged for fit in fits)
    sought = recon.fit(DIFFUSING, diffusing(0, 4, density=1)[0], hidden_nodes=1)
    assert not sought.converged and "hidden_absent" in codes(sought)


def test_a_delay_that_hides_every_link_is_no_answer():
    fits, _ = fitted(RELAXING, lambda seed: relaxing(seed, "delay"), 6)
    assert any(not len(fit.graph().edges) for fit in fits)
    assert not any(fit.converged for fit in fits if "delay" in codes(fit))


def test_a_state_for_the_noise_takes_up_its_colour():
    model = recon.Model(
        {"x": "-k*x + u", "u": "-u/tau"}, {"k": 1, "tau": 0.5}, coupling={"x": "x_j"}
    )
    fits, couplings = fitted(model, lambda seed: relaxing(seed, "coloured noise"), 2)
    real, false = totals(fits, couplings)
    assert all(fit.converged for fit in fits) and real == 20 and false <= 1


@pytest.mark.parametrize(
    ("model", "draw", "seeds"), [(CLOCKS, clocks, 20), (LANDAU, limit_cycles, 6)]
)
def test_drifting_phases_have_honest_errors(model, draw, seeds):
    fits, couplings = fitted(model, draw, seeds)
    assert np.sqrt(np.mean(misses(fits, couplings, real=False) ** 2)) < 1.08
    assert totals(fits, couplings)[1] <= 1


@pytest.mark.parametrize("noise", [0.15, 0.02, 0.002])
@pytest.mark.parametrize("wiring", [None, rod(0)[1]])
def test_heat_along_a_rod(noise, wiring):
    fits, couplings = fitted(HEAT, lambda seed: rod(seed, noise=noise), 5, graph=wiring)
    assert all(fit.converged for fit in fits)
    assert np.sqrt(np.mean(misses(fits, couplings, real=True) ** 2)) < 1.35
    assert wiring is None or totals(fits, couplings)[0] >= 35


def test_more_candidates_than_samples():
    truth = short_runs(0, nodes=60, runs=2)
    fit = recon.fit(LINEAR, truth.run)
    ridge = auroc(by_ridge([run["x"].values for run in truth.run]), truth.coupling)
    assert auroc(t_values(fit), truth.coupling) > max(0.65, ridge - 0.03)


def test_a_hundred_genes_are_ranked_as_well_as_by_ridge():
    folder = Path(os.environ.get("RECON_DATA", ""), "networks")
    if not (folder / "dream4_100_series.tsv").exists():
        pytest.skip("networks/dream4_100_series.tsv has no download, and is not in RECON_DATA")
    truth = dream4(folder, 100, 100)
    ridge = by_ridge([run["x"].values for run in truth.run])
    assert auroc(t_values(recon.fit(LINEAR, truth.run)), truth.coupling) >= auroc(
        ridge, truth.coupling
    )


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.3, 0.9) | st.floats(-0.9, -0.3), min_size=5, max_size=12))
def test_one_source_is_recovered_from_its_correlations(loadings):
    off = 1 - np.eye(len(loadings))
    exact = Likeness(np.outer(loadings, loadings) * off, np.where(off, 0.01, np.inf))
    shared, rest = exact.split()
    np.testing.assert_allclose(shared.correlation, exact.correlation, atol=0.01)
    assert rest.chance > 0.5


def test_the_chance_of_a_likeness_is_not_understated():
    rng = np.random.default_rng(0)
    found = [Likeness.of(rng.standard_t(3, (300, 6))).chance for _ in range(400)]
    assert np.mean(np.less(found, 0.05)) <= 0.05


def test_the_table_of_links(tmp_path):
    data, coupling = relaxing(0)
    labels = list("abcdefgh")
    candidates = (coupling != 0) | np.eye(8, k=1, dtype=bool)
    fit = recon.fit(RELAXING, data.assign_coords(node=labels), graph=candidates)
    links = fit.links()
    assert list(links) == ["source", "target", "weight", "stderr", "p", "kept"]
    assert len(links) == candidates.sum() and links["p"].is_monotonic_increasing
    for row in links.itertuples():
        assert row.weight == fit.coupling.sel(source=row.source, target=row.target)
        assert row.p == pytest.approx(2 * stats.norm.sf(abs(row.weight) / row.stderr))
    for level in (0.01, 0.9):
        kept = fit.links(level).query("kept")
        assert set(zip(kept.source, kept.target, strict=True)) == set(fit.graph(level).edges)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(recon.load(tmp_path / "fit.nc").links(), links)


def test_the_table_of_links_in_layers():
    fit = recon.fit(LAYERED, delayed_ring(0, delay=0)[0])
    assert fit.links()["kept"].sum() == fit.links(layer="sin")["kept"].sum() == 5
    assert not fit.links(layer="cos")["kept"].any()
    with pytest.raises(ValueError, match="layer"):
        fit.links(layer="tan")


@pytest.mark.filterwarnings("default::recon.ConvergenceWarning")
def test_the_table_of_a_failed_fit_warns():
    with pytest.warns(recon.ConvergenceWarning):
        fit = recon.fit(RELAXING, relaxing(0, "crosstalk")[0])
    with pytest.warns(recon.ConvergenceWarning, match="cannot be trusted") as caught:
        fit.links()
    assert caught[0].filename == __file__
