"""The thresholds behind error bars and verdicts, which hold for every method.

Those that only steer one method's search stand at the top of its own files.
"""

# Precision
PRECISION = 1e-7  # of a variable's spread: the integration warrants no sample beyond this
LEAST_ERROR = 10 * PRECISION  # of an estimate's size
LEAST_LINK_ERROR = 1e-5  # of a real link: the sources' paths between samples are no more precise
EXACT_SHARE = 1e-10  # of the variance: innovations this small show only the integration's error
LEVEL = 0.95  # of the profile that says whether a parameter is fixed
HALF_AN_ERROR = 0.3  # in deviance: a change of about that size, which decides nothing

# Checks of the residuals
FALSE_ALARMS = 0.01  # of fits of a right model, shared among the checks, variables and nodes
ALARMS_ACROSS = FALSE_ALARMS / 10  # likewise, of each check across nodes
SIGNAL = 0.01  # how often white noise may pass for a signal
SAMPLES_PER_SHAPE = 10  # of white noise, for each further trajectory that could suit it by chance
TOLERATED_MISFIT = 0.2  # of the spread, in free runs: useful models of real recordings miss 10%
NEGLIGIBLE_MISFIT = 1e-3  # likewise: interpolating the sources' paths causes as much
FREE_RUN = 4  # correlation times: long enough to show a flaw, and too short for chaos to
LONG_RECORD = 100  # likewise: over fewer, process noise can imitate a flaw and leave no shape
AMPLE = 200  # samples, from which the residuals' own correlation and sizes can be measured
FEWEST_WHITE = 100  # samples, from which neighbours that are not alike show white noise

# Outliers
SUSPECTED = 0.05  # on a short table, from this level a sample is withheld and the rest fitted anew
LONE = 0.9  # the leverage of a sample that the others hardly check
NEIGHBOURS = 25  # samples, whose residuals show the noise and the misfit at one time
LEAST_OUTLIER = 1e-3  # of the spread: less is the integration's error, or rounding
# Outliers bend a fit if they move an estimate by this many of its errors; or by twice as many of
# those that it has without them, and by more than a slight share.
BENT = 2
SLIGHT = 0.05

# Directions without information. Curvatures are in units of each unknown's own.
RESOLUTION = 1e-12  # of exact derivatives
ROUGH_RESOLUTION = 1e-9  # of differences of filter passes, and of a quadrature
WEAK = 1e-3  # below it a direction is flat too, if an error along it exceeds a large change
INVOLVED = 1e-3  # the part of an unknown in flat directions that is no rounding error
DOMINANT = 4  # times the rest of its variance, which they must cause for it to count as unfixed
ON_BOUND = 1e-3  # standard errors

# Links
FALSE_DISCOVERIES = 0.01  # as in `Fit.graph`
STANDS_OUT = 3.5  # standard errors, from which a search takes a link for real
UNDOUBTED = 5  # likewise, from which it stays in a fit however many others do
CLEAR = 2.5  # standard errors, within which a link may be held at zero
FALSE_LINK_CHANCE = 0.04  # that one of a node's false candidates passes for a link
ABSENT = 1 / 3  # of a real link's size, which one held at zero must clearly lie under
SHARP_LINK = 0.1  # of its own weight: the error within which a link is fixed, however strong
# Under a misfit, links within so many standard errors may be its work, up to this share of all.
WITHIN_A_FLAW = 10
TOLERATED_DOUBT = 0.05
QUIET = 0.6  # of the spread of the liveliest tenth of the nodes
LOCKED = 0.995  # the likeness of two nodes whose links only noise can tell apart
IN_STEP = 0.95  # the median likeness from which many networks with hidden nodes fit alike
