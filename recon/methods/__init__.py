"""The ways to estimate. Each takes a Problem and returns an Estimate.

`flow` is the paper's scheme. `default` maximises the likelihood, `hidden` does so where whole nodes
were not measured, and `stream` follows data as it arrives.
"""
