"""The paper's scheme: parameters and hidden states that evolve together down a cost's gradient."""
