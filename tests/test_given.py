"""Nothing that was given goes unused in silence, and runs keep their names."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from routes import series

import recon

T = np.arange(9.0)
RNG = np.random.default_rng
DECAY = recon.Model({"x": "-k*x"}, {"k": 1})
ORAL = recon.Model(
    {"g": "dose - ka*g", "c": "ka*g - ke*c"},
    {"ka": 1.5, "ke": 0.2},
    inputs={"dose": "impulse"},
    initial={"g": 0, "c": 0},
)
BOLUS = recon.Model(
    {"A": "AMT - CL/V*A"},
    {"CL": 1, "V": 10},
    inputs={"AMT": "impulse"},
    outputs={"DV": "A/V"},
    initial={"A": 0},
)


def decay(k=0.4, times=T, seed=0):
    return 5 * np.exp(-k * times) + RNG(seed).normal(0, 0.02, len(times))


def unused(fit):
    return " ".join(f.text for f in fit.findings if f.code == "unused")


def test_a_dose_before_the_first_time():
    doses = {"dose": {0: 10}}
    with pytest.raises(ValueError, match="dose at time 0 comes before the run's start at 6"):
        recon.simulate(ORAL, [6, 8], inputs=doses)
    with pytest.warns(UserWarning, match="only if `initial` holds it"):
        recon.simulate(ORAL, [6, 8], inputs=doses, initial={"c": 3})
    late = recon.simulate(ORAL.replace(initial_time=0), [6, 8], inputs=doses)
    assert np.allclose(late.c, 15 / 1.3 * (np.exp(-0.2 * late.time) - np.exp(-1.5 * late.time)))


def test_predict_takes_doses_before_its_first_time():
    run = recon.simulate(ORAL, T, inputs={"dose": {0: 10, 2: 5}}, measurement_noise=0.05, seed=0)
    fit = recon.fit(ORAL, run[["c", "dose"]], process_noise=0)
    for doses in ({0: 20}, {0: 10, 4.5: 10}, {0: 10, 2: 5}, {0: 10, 2: 5, 9: 3}):
        whole = recon.simulate(ORAL, [0, 6, 10], parameters=fit.parameters, inputs={"dose": doses})
        for times in ([6, 10], [10]):
            found = fit.predict(times, inputs={"dose": doses})
            assert np.allclose(found.c, whole.c.sel(time=times), rtol=1e-3)
    with pytest.raises(ValueError, match="by time -1"):
        fit.predict([6], inputs={"dose": {-1: 10}})


def test_an_input_that_no_term_holds():
    model = DECAY.replace(inputs=["u"])
    data = series(T, x=decay(), u=1 + T)
    assert "'u' has no effect" in unused(recon.fit(model, data))
    assert not unused(recon.fit(model, data, measurement_noise={"x": "0.02 + 0.001*u"}))
    with pytest.warns(UserWarning, match="'u' has no effect"):
        recon.simulate(model, T, inputs={"u": 1})


def test_a_degree_offers_an_idle_input():
    times = np.arange(0, 30, 0.1)
    truth = recon.Model({"x": "0.3*u - 0.5*x"}, inputs=["u"])
    data = recon.simulate(truth, times, inputs={"u": np.sin}, measurement_noise=0.01, seed=0)
    terms = recon.discover(truth.replace(equations={"x": "0"}), data, {"x": 2}).terms
    found = terms[terms.kept].set_index("term").estimate.to_dict()
    assert found == pytest.approx({"x": -0.5, "u": 0.3}, abs=0.01)


def test_columns_that_seem_meant_for_the_model():
    model = recon.Model(
        {"x": "-rate"}, {"k": 1}, constants={"temp": 1}, define={"rate": "k*temp*x"}
    )
    fit = recon.fit(model, series(T, X=decay(), TEMP=20 + 0 * T))
    assert float(fit.parameters.k) == pytest.approx(0.02, rel=0.02)
    assert unused(fit) == "The column 'TEMP' sets the constant 'temp'."
    fit = recon.fit(model, series(T, x=decay(), Temp=T, rate=T, K=T, BLQ=T == 8, other=T))
    assert all(f"{name!r} is not used" in unused(fit) for name in ("Temp", "rate", "K", "BLQ"))
    assert fit.converged and "'other'" not in unused(fit)


def records(subjects=1):
    """Each dose is followed by a sample at its time, and the second also has a trough before it."""
    rows = [(0, 100), (0, 0), (1, 0), (4, 0), (8, 0), (12, 0), (12, 100), (12, 0), (13, 0), (24, 0)]
    frame = pd.DataFrame(rows, columns=["TIME", "AMT"])
    level = 5 * np.exp(-0.05 * frame.TIME) * (1 + np.exp(0.6) * (frame.index > 6))
    return pd.concat(
        frame.assign(ID=k + 1, DV=(level + RNG(k).normal(0, 0.02, 10)) * (frame.AMT == 0))
        for k in range(subjects)
    )


@pytest.mark.parametrize(("marker", "subjects"), [("MDV", 1), ("evid", 2), (None, 2)])
def test_rows_of_doses_are_no_samples_and_their_order_counts(marker, subjects, tmp_path):
    frame = records(subjects)
    frame = frame.assign(**{marker: 1 * (frame.AMT > 0)}) if marker else frame
    frame.to_csv(tmp_path / "pk.csv", index=False)
    fit = recon.fit(BOLUS, recon.read(tmp_path / "pk.csv"), process_noise=0)
    assert fit.converged and np.allclose(fit.table().estimate, [1, 20], rtol=0.02)
    assert fit.residuals.DV.count() == 8 * subjects and bool(unused(fit)) == (not marker)
    again = recon.fit(BOLUS, fit.data, process_noise=0)
    assert again.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-3)


@pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")
def test_other_tables_keep_samples_before_doses_and_say_so():
    frame = records().drop(columns="ID").rename(columns={"DV": "y"})
    frame["y"] = frame.y.where(frame.AMT == 0)
    fit = recon.fit(BOLUS.replace(outputs={"y": "A/V"}), frame, process_noise=0, starts=1)
    assert "taken before it, though it is listed after" in unused(fit)


@pytest.mark.parametrize(("column", "value"), [("EVID", 4), ("ADDL", 2), ("RATE", 50), ("SS", 1)])
def test_what_a_dose_row_cannot_say_is_refused(column, value):
    frame = records()
    with pytest.raises(ValueError, match=repr(column)):
        recon.fit(BOLUS, frame.assign(**{column: value * (frame.AMT > 0)}))


def test_doses_into_several_compartments_are_refused():
    frame = records()
    assert recon.fit(BOLUS, frame.assign(CMT=1 + (frame.AMT == 0)), process_noise=0).converged
    with pytest.raises(ValueError, match="'CMT' tells kinds of doses apart"):
        recon.fit(BOLUS, frame.assign(CMT=1 + (frame.TIME > 5)))


def test_the_padding_of_a_run_that_was_left_out_is_no_start():
    runs = [series(T + shift, x=decay(seed=k)) for k, shift in enumerate((0, 0.3, 0.6))]
    data = xr.concat(runs, "run", join="outer").isel(run=[1, 2])
    fit = recon.fit(DECAY.replace(initial={"x": 5}), data, process_noise=0)
    assert float(fit.parameters.k) == pytest.approx(0.4, rel=0.02)


def test_keys_name_the_runs():
    fit = recon.fit(DECAY, {"a": series(T, x=decay()), "b": series(T, x=decay(seed=1))})
    again = {("c", 1): fit.data.isel(run=0), pd.Timestamp("2020"): fit.data.isel(run=1)}
    labels = recon.fit(DECAY, again).data.label.values.tolist()
    assert labels == ["('c', 1)", "2020-01-01 00:00:00"]


def test_an_empty_first_row_is_no_padding():
    model = recon.Model({"x": "-k*x"}, {"k": 1, "V": 1}, initial={"x": "10/V"})
    late = series(T, x=np.where(T > 0, decay(), np.nan))
    for runs in ([late, late], [late, series(T, x=decay(seed=1))]):
        fit = recon.fit(model, runs, process_noise=0)
        stacked = xr.concat(runs, "run") if runs[1] is late else fit.data
        assert float(recon.fit(model, stacked).parameters.V) == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("labels", [[3, 1, 7], ["Anna", "$b_$", "=c"]])
def test_runs_keep_their_labels(labels, tmp_path):
    runs = {label: series(T, x=decay(0.2 * k, seed=k)) for k, label in enumerate(labels, 1)}
    runs[labels[1]].x[4] += 0.5
    data = xr.concat(runs.values(), pd.Index(labels, name="run"))
    model = DECAY.replace(per_run=["k"])
    with pytest.warns(recon.ConvergenceWarning):
        made = recon.fit(model, data, measurement_noise=0.02, process_noise=0)
    made.save(tmp_path / "fit.nc")
    for fit in (made, recon.load(tmp_path / "fit.nc")):
        assert fit.parameters.run.values.tolist() == [0, 1, 2]
        assert float(fit.parameters.k.sel(label=labels[2])) == pytest.approx(0.6, rel=0.03)
        assert fit.states.sel(label=labels[2]).equals(fit.states.sel(run=2))
        assert fit.residuals.x.stack(row=("run", "time")).size == 27
        assert (fit.parameters.k - fit.parameters.k.reindex(run=[2, 0]) == 0).sum() == 2
        assert fit.predict(T, label=labels[2]).equals(fit.predict(T, run=2))
        assert fit.table().label.to_dict() == {f"k[{k}]": own for k, own in enumerate(labels)}
        assert fit.outliers.label.tolist() == [labels[1]] and f"run {labels[1]!r}" in fit.message
        figure = fit.plot(label=labels[1])
        figure.savefig(io.BytesIO())
        assert f"run {labels[1]}:" in figure.get_suptitle()
    fit.plot_intervals().savefig(io.BytesIO())
    with pytest.raises(ValueError, match="`label` among"):
        fit.predict(T, label="nobody")
    with pytest.raises(ValueError, match="go in `label`"):
        fit.plot(run=3)
    runs[labels[1]].x[4] -= 0.5
    assert recon.fit(model, runs, start=fit).stderr.label.values.tolist() == labels


def test_a_label_is_drawn_as_it_was_typed():
    graph = nx.DiGraph([("$x_$", "a$b$c")])
    for ax in (recon.plotting.plot_network(graph), recon.plotting.plot_matrix(graph)):
        ax.figure.savefig(io.BytesIO())
        texts = [*ax.texts] or ax.get_yticklabels()
        assert {(t.get_text(), t.get_parse_math()) for t in texts} == {(k, False) for k in graph}
