"""The ways to estimate. Each takes a Problem and returns an Estimate.

`default` maximises the likelihood, `hidden` does so where whole nodes were not measured, `stream`
follows data as it arrives, and `terms` chooses equations. The paper's scheme is in `recon/paper/`.
"""
