"""The paper's scheme: parameters and hidden states that evolve together down a cost's gradient.

Begin with `scheme.py`, which is the paper's Eqs. (2) to (9) in plain NumPy; `field.py` is Eq. (1).

The rest is the same scheme made fast, as `recon.GradientFlow` runs it:

- `method.py`: its settings.
- `code.py` and `layout.py`: its equations, written out for the compiler.
- `learner.py`, `batch.py` and `online.py`: its state, run over recordings or a stream.
- `settling.py` and `findings.py`: whether it has come to rest, and the verdict.
"""
