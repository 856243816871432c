"""What a user sees of models, fits, errors and progress. tests/browser has the same in a lab."""

import itertools
import re
import sys
import traceback

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import recon
from recon.util.progress import progress_bar

DECAY = recon.Model({"x": "-k*x"}, {"k": 1})


@pytest.fixture(autouse=True)
def no_open_figures():
    plt.close("all")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    times = np.arange(20) / 9
    data = recon.simulate(DECAY, times, initial={"x": 2}, measurement_noise=0.01, seed=0)
    return recon.fit(DECAY, data, process_noise=0)


def curve(ax):
    (line,) = [line for line in ax.lines if line.get_label() == "fit"]
    return map(np.asarray, line.get_data())


def typeset(text):
    whole = recon.Model({"x": text}, dict.fromkeys(["E", "T", "k_1"], 1))._repr_latex_()
    return re.fullmatch(r"\$\$\\begin{aligned}\\dot{x} &= (.*)\\end{aligned}\$\$", whole)[1]


@pytest.mark.filterwarnings("ignore:.*appear")
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("exp(-E/(8.314*T))", r"\operatorname{exp}\left(- \frac{E}{{8.314\,T}}\right)"),
        ("x*T - 2*3 + E", r"x\,T - 2 \cdot 3 + E"),
        ("x/2*T", r"\frac{x}{2}\,T"),
        ("x/2/T", r"\frac{\frac{x}{2}}{T}"),
        ("T - (x - E)", r"T - \left({x - E}\right)"),
        ("-(-x)", r"- \left({- x}\right)"),
        ("1e-3^x", r"\left(1 \times 10^{-3}\right)^{x}"),
        ("k_1^-x^2", r"k_{1}^{{-}x^{2}}"),
    ],
)
def test_an_equation_is_typeset_as_written(text, expected):
    assert typeset(text) == expected


EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "E", "T", "2", "0.5"]),
    lambda part: st.builds(
        str.format,
        st.sampled_from(
            ["{} + {}", "{} - {}", "{}*{}", "{}/{}", "({})^2*{}", "-({})*-{}", "max({}, {})"]
            + ["where(x < {} or x > 2, {}, 2)", "abs({})/sqrt({})"]
        ),
        part,
        part,
    ),
    max_leaves=8,
)


@pytest.mark.filterwarnings("ignore:.*appear")
@given(EXPRESSIONS)
def test_typesetting_loses_nothing_and_closes_what_it_opens(text):
    try:
        recon.Model({"x": text}, dict.fromkeys(["E", "T", "k_1"], 1))
    except ValueError:  # such as a division by zero
        assume(False)
    shown = typeset(text)
    words = re.compile(r"\b[xET]\b|[\d.]+")
    assert sorted(words.findall(shown)) == sorted(words.findall(text))
    assert shown.count("{") == shown.count("}") and shown.count(r"\left") == shown.count(r"\right")


def test_names_keep_their_letters():
    names = ["PI", "Beta", "Omega", "k_1_2", "k12", "_a", "tau_m"]
    shown = recon.Model({"x": " + ".join(names)}, dict.fromkeys(names, 1))._repr_latex_()
    assert r"PI + Beta + \Omega + k_{1,2} + k_{12} + \_a + \tau_{m}" in shown


def test_a_negative_estimate_keeps_its_sign():
    model = recon.Model({"x": "1 - k*x + x*k^2"}, {"k": 1})
    shown = recon.model.typesetting.latex(model, {"k": -0.123456789012345})
    assert r"1 + 0.1235\,x + x\,\left(-0.1235\right)^{2}" in shown


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: recon.Model({"x": "1 + 2*(3 - sin(-kk*x))"}, {"k": 1}),
        lambda: recon.Model({"x": "-k*x"}, {"k": 1}, outputs={"y": "(x"}),
        lambda: recon.Model({"x": "-k*x"}, {"k": 1}, coupling={"x": "y_j"}),
        lambda: recon.Model({"x": "-k*x"}, {"k": 1}, initial={"x": "2*q"}),
        lambda: DECAY.replace(equations={"x": "-k x"}),
        lambda: recon.simulate(DECAY, [0, 1], measurement_noise={"x": "2*(q"}),
        lambda: recon.discover(DECAY, recon.simulate(DECAY, range(50)), {"x": ["sin(y)"]}),
    ],
)
def test_a_mistake_in_an_equation_comes_without_the_parser_s_frames(mistake):
    with pytest.raises(ValueError) as caught:
        mistake()
    shown = "".join(traceback.format_exception(caught.value))
    assert "parsing.py" not in shown and len(re.findall(r"recon/\w+/\w+\.py", shown)) <= 2


def test_a_fault_of_ours_keeps_its_frames(monkeypatch):
    monkeypatch.setattr("recon.model.parsing.tokens", lambda text: int("no number"))
    with pytest.raises(ValueError) as caught:
        recon.Model({"x": "-17*x"}, {})
    assert "parsing.py" in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("backend", ["agg", "module://matplotlib_inline.backend_inline"])
def test_a_plot_is_pyplot_s_current_figure(fit, backend, monkeypatch, tmp_path):
    monkeypatch.setattr(plt, "get_backend", lambda: backend)
    for draw in (fit.plot, fit.plot_intervals):
        assert draw() is plt.gcf()
        plt.savefig(tmp_path / "mine.png")
        assert plt.imread(tmp_path / "mine.png")[..., :3].min() < 0.1
    assert fit.plot().get_suptitle() == "Default fit: converged"


def test_a_curve_follows_the_model_between_samples(fit):
    times, drawn = curve(fit.plot().axes[0])
    exact = float(fit.states["x"][0]) * np.exp(-float(fit.parameters["k"]) * times)
    assert len(times) > 400
    np.testing.assert_allclose(drawn, exact, rtol=1e-4)


@pytest.mark.parametrize("process_noise", [0, None, 0.01])
@pytest.mark.parametrize("samples", [9, 600])
def test_a_curve_jumps_at_each_dose(process_noise, samples):
    model = recon.Model({"c": "dose - k*c"}, {"k": 0.1}, inputs={"dose": "impulse"})
    times = 12.0 * np.arange(samples)
    doses = {"dose": dict.fromkeys(times, 10)}
    data = recon.simulate(
        model, times, initial={"c": 0}, inputs=doses, measurement_noise=0.05, seed=0
    )
    fit = recon.fit(model, data, process_noise=process_noise)
    grid, drawn = curve(fit.plot().axes[0])
    since = grid[:, None] - times
    exact = np.sum(10 * np.exp(-0.1 * np.maximum(since, 0)) * (since > 0), axis=1)
    assert drawn.max() > 14 and abs(drawn - exact).max() < 0.3
    np.testing.assert_allclose(drawn[np.isin(grid, times)], fit.states["c"])


def test_a_gap_has_the_model_s_curve_and_no_band():
    model = recon.Model({"x": "v", "v": "-k*x"}, {"k": 4}, initial={"x": 1, "v": 0})
    times = np.r_[np.arange(300) * 0.03, 20 + np.arange(300) * 0.03]
    fit = recon.fit(model, recon.simulate(model, times, measurement_noise=0.02, seed=0)[["x"]])
    ax = fit.plot().axes[0]
    fine = np.arange(0, 28, 0.01)
    assert abs(np.interp(fine, *curve(ax)) - np.cos(2 * fine)).max() < 0.02
    (band,) = [drawn for drawn in ax.collections if drawn.get_label() == "95% band"]
    spans = [tuple(path.get_extents().intervalx) for path in band.get_paths()]
    np.testing.assert_allclose(spans, times[[[0, 299], [300, 599]]])


def test_an_unmeasured_peak_gets_no_band_from_the_samples_beside_it():
    model = recon.Model(
        {"c": "u/V - k*c"}, {"V": 10, "k": 0.3}, inputs={"u": "impulse"}, initial={"c": 0}
    )
    times = [0, 6, 8, 10, 12, 12.5, 20, 22, 24]
    doses = {"u": {0: 100, 12: 100}}
    fit = recon.fit(
        model, recon.simulate(model, times, inputs=doses, measurement_noise=0.1, seed=0)
    )
    band, bars = fit.plot().axes[0].collections
    assert all(path.get_extents().width == 0 for path in band.get_paths())
    heights = [np.ptp(segment[:, 1]) for segment in bars.get_segments()]
    np.testing.assert_allclose(heights, 3.92 * fit.states_stderr["c"], atol=1e-12)


def test_a_narrow_interval_is_readable():
    model = recon.Model({"x": "omega"}, {"omega": 2})
    data = recon.simulate(model, np.arange(100.0), measurement_noise=0.01, seed=0)
    fit = recon.fit(model, data, process_noise=0)
    (ax,) = fit.plot_intervals().axes
    low, high = map(float, re.findall(r"[\d.]+", ax.get_xlabel()))
    assert high - low == pytest.approx(3.92 * float(fit.stderr["omega"]), rel=0.1)
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert not any(left.overlaps(right) for left, right in itertools.pairwise(boxes))


def test_a_message_shows_its_code_as_code():
    model = recon.Model({"x": "-a*b*x"}, {"a": 1, "b": 1})
    times = np.arange(50) / 9
    fit = recon.fit(model, recon.simulate(model, times, measurement_noise=0.01, seed=0))
    assert "`" in fit.message and "`" not in fit._repr_html_() and "<code>" in fit._repr_html_()


def test_a_notebook_s_bar_updates_one_output_and_empties_it(monkeypatch):
    written, shown = [], []

    class Stream:
        __module__ = "ipykernel.iostream"
        write = written.append

        def flush(self):
            pass

    class Handle:
        def __init__(self, data, **options):
            self.update(data)

        def update(self, data, **options):
            shown.append((self, data))

    monkeypatch.setattr(sys, "stderr", Stream())
    monkeypatch.setattr("IPython.display.display", Handle)
    with pytest.raises(KeyboardInterrupt), progress_bar("a < b", 4, True) as bar:
        bar.delay = bar.mininterval = 0
        bar.update()
        bar.update(2)
        raise KeyboardInterrupt
    handles, (*_, last, emptied) = zip(*shown, strict=True)
    assert len(set(handles)) == 1 and emptied == {} and not "".join(written)
    assert last["text/html"].startswith('<progress value="3" max="4"></progress> a &lt; b: 3 of 4')
