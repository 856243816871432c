"""What all methods share: likelihoods, the optimiser, the covariance and the verdict."""
