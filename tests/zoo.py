"""Systems that the paper never uses, each with at least one hidden state."""

from typing import NamedTuple

import numpy as np

import recon
from recon.paper.batch import curve
from recon.paper.layout import lay_out
from recon.paper.learner import Learner, hidden_states


class Case(NamedTuple):
    equations: dict
    truth: dict
    initial: dict
    measured: list
    dt: float
    samples: int
    options: dict = {}

    def model(self, guesses=None):
        return recon.Model(self.equations, guesses or self.truth, **self.options)

    def draw(self, seed, noise=0.02, off=3, process_noise=None):
        """A model with guesses up to `off` times wrong, its data, and the whole run."""
        rng = np.random.default_rng(seed)
        times = np.arange(self.samples) * self.dt
        run = recon.simulate(
            self.model(),
            times,
            initial={k: v * rng.uniform(0.9, 1.1) for k, v in self.initial.items()},
            inputs={"u": np.cos(1.2 * times)} if "inputs" in self.options else None,
            process_noise=process_noise,
            seed=seed,
        )
        data = run[[*self.measured, *self.options.get("inputs", [])]].copy(deep=True)
        for name in self.measured:
            data[name] += noise * float(data[name].std()) * rng.standard_normal(self.samples)
        guesses = {k: v * off ** rng.uniform(-1, 1) for k, v in self.truth.items()}
        return self.model(guesses), data, run


ROSSLER = {"x": "-y - z", "y": "x + a*y", "z": "b + z*(x - c)"}
# fmt: off
ZOO = {
    "rossler_x": Case(ROSSLER, dict(a=0.2, b=0.2, c=5.7), dict(x=1, y=5, z=0.1), ["x"], 0.05, 4000),
    "rossler_y": Case(ROSSLER, dict(a=0.2, b=0.2, c=5.7), dict(x=1, y=5, z=0.1), ["y"], 0.05, 4000),
    "van_der_pol": Case(
        {"x": "v", "v": "mu*(1 - x^2)*v - k*x"}, dict(mu=2, k=1.5), dict(x=1, v=1),
        ["x"], 0.02, 3000,
    ),
    "duffing": Case(
        {"x": "v", "v": "-d*v + a*x - b*x^3 + f*u"}, dict(d=0.3, a=1, b=1, f=0.5), dict(x=1, v=0.1),
        ["x"], 0.05, 4000, dict(inputs=["u"]),
    ),
    "lotka_volterra": Case(
        {"h": "a*h - h*p", "p": "d*h*p - c*p"}, dict(a=1.1, d=0.1, c=0.4), dict(h=10, p=1.5),
        ["h"], 0.1, 600,
    ),
    "sir": Case(
        {"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I"}, dict(beta=0.4, gamma=0.1),
        dict(S=9900, I=20), ["I"], 1, 100, dict(constants={"N": 1e4}),
    ),
    "fitzhugh_nagumo": Case(
        {"v": "v - v^3/3 - w + 0.5", "w": "eps*(v + a - b*w)"}, dict(eps=0.08, a=0.7, b=0.8),
        dict(v=-1, w=1), ["v"], 0.1, 3000,
    ),
    "hindmarsh_rose": Case(
        {"x": "y - a*x^3 + b*x^2 - z + 3.25", "y": "1 - d*x^2 - y", "z": "r*(s*(x + 1.6) - z)"},
        dict(a=1, b=3, d=5, r=0.006, s=4), dict(x=-1, y=-5, z=3), ["x"], 0.1, 8000,
    ),
    "chua": Case(
        {"x": "a*(y - x + m1*x + 0.5*(m0 - m1)*(abs(x + 1) - abs(x - 1)))", "y": "x - y + z",
         "z": "-b*y"},
        dict(a=15.6, b=28, m0=1.143, m1=0.714), dict(x=0.7, y=0.1, z=0.1), ["x"], 0.02, 4000,
    ),
    "brusselator": Case(
        {"x": "a + x^2*y - (b + 1)*x", "y": "b*x - x^2*y"}, dict(a=1, b=3), dict(x=1, y=1),
        ["x"], 0.05, 1000,
    ),
    "goodwin": Case(
        {"m": "a/(1 + r^n) - k*m", "p": "m - k*p", "r": "p - k*r"}, dict(a=1, n=10, k=0.2),
        dict(m=0.1, p=0.2, r=2), ["r"], 0.2, 600,
    ),
    "absorption": Case(
        {"gut": "-ka*gut", "blood": "ka*gut - vmax*blood/(km + blood)"},
        dict(ka=1.2, vmax=2, km=3), dict(gut=10, blood=0.01), ["blood"], 0.25, 60,
    ),
    "lorenz_output": Case(
        {"x": "a*(y - x)", "y": "r*x - y - x*z", "z": "x*y - b*z"}, dict(a=10, r=28, b=2.6),
        dict(x=5, y=5, z=20), ["w"], 0.01, 3000, dict(outputs={"w": "x + 0.5*y"}),
    ),
    "sparse_lorenz": Case(
        {"x": "a*(y - x)", "y": "r*x - y - x*z", "z": "x*y - b*z"}, dict(a=10, r=28, b=2.6),
        dict(x=5, y=5, z=20), ["x"], 0.1, 500,
    ),
}
# fmt: on

LORENZ = {"a": 10, "r": 28, "b": 2.6}


def lorenz_run(seed=0, samples=5000, dt=0.01, truth=LORENZ, **noise):
    start = np.random.default_rng(seed).normal([0, 0, 25], 5)
    return recon.simulate(
        recon.systems.lorenz(),
        np.arange(samples) * dt,
        parameters=truth,
        initial=dict(zip("xyz", start, strict=True)),
        seed=seed,
        **noise,
    )


def worst_error(fit, truth=LORENZ):
    return max(abs(float(fit.parameters[k]) / v - 1) for k, v in truth.items())


def scores(fit, truth=LORENZ):
    """Each parameter's error in units of its standard error."""
    return np.array([float((fit.parameters[k] - v) / fit.stderr[k]) for k, v in truth.items()])


def rms(difference):
    return float(np.sqrt((difference**2).mean()))


def flow_gradient(problem, sensitivities="exact"):
    """The flow's gradient in every unknown, frozen and undamped, and the cost's differences."""
    method, run = recon.GradientFlow(1e-12, 0, sensitivities=sensitivities), problem.experiments[0]

    def final(index=0, change=0.0):
        learner = Learner(method, problem)
        y, first = learner.solver.y, learner.unknowns.start
        y[first : learner.cost - len(learner.gamma)] += 0.1  # links and corrections start at zero
        y[first + index] += change
        learner.solver.atol[:] = learner.solver.rtol[:] = 1e-10
        learner.load(run.times, curve(run, learner.is_hidden, "spline"), run.inputs)
        learner.advance(0, len(run.times) - 1, 100)
        return y[learner.cost], y[learner.cost - len(learner.gamma) : learner.cost]

    gradient = final()[1]
    return gradient, [(final(k, 1e-5)[0] - final(k, -1e-5)[0]) / 2e-5 for k in range(len(gradient))]


def equation_count(problem, sensitivities):
    """How many equations the flow integrates, apart from its cost."""
    hidden = hidden_states(problem)
    carried = lay_out(problem, hidden, sensitivities).widths
    return hidden.sum(axis=1) @ (1 + carried) + 2 * (len(problem.coefficients) + hidden.sum())
