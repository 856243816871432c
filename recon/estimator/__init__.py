"""The default fit: maximum likelihood through a Kalman filter, from a start found by driving."""
