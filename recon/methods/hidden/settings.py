"""What steers the search for hidden nodes. `benchmarks/hidden_nodes.py` measures their effect."""

from ...inference.optimiser import Stop

# Limits on the work
MOST_CHECKED = 200  # nodes; a larger network is not searched unless asked
MOST_FOUND = 50
MOST_OFFERED = 1500  # unknowns in one joint step
MOST_TARGETS = 10  # of a seed; screening finds the others
MISSES = 6  # nodes sought again in vain, one after another
FEWEST_TIMES = 20  # of a run: the quadrature and the spectra need them

# The filter's search
HEADS = 3  # of the data, on which disturbances are measured and starts compared
TURNS = 3  # between the unknowns and the noise, for a fit that only has to come near
ROOM = 5  # spreads, for a hidden node's first state: a narrower prior would bias its parameters

# The mesh of the search
ENOUGH_TIMES = 4000  # fewer would save little
PHASE_STEP = 0.85  # radians between the fastest oscillator and the slowest: the quadrature's limit

UNTRUSTED = 1e-6  # the weight of an equation that rests on a guess

CLEAR_PATTERN = 0.03  # of the innovations: linearising causes less

# Evidence. Costs count in those of one residual.
FAINT = 0.04  # of a real link's size: weaker links and nodes are not sought
WORTH_A_NODE = 50  # the best of many seeds gains up to half of this from noise alone
PROGRESS = 20  # the gain that justifies seeking nodes once more
WORTH_A_TURN = 0.25  # likewise, as a share of the cost that still stands out
STRONG = 0.3  # of the strongest link, or spectral line: what is weaker is no lead
WEAKEST_TARGET = 0.01  # of the strongest one's power
ALIKE = 0.5  # the likeness of phases from which a seed may be locked to a measured node
SAME_PATH = 0.3  # radians: a node found again within this is the same

# Stops. Joint steps are dear, so each stage takes as few as get it into the next one's basin.
SCREENING = Stop(2, share=0.1)
FOLLOWING = Stop(8, deviance=3)
GROWING = Stop(10, share=0.003)
JOINING = Stop(4, deviance=3)
ALONG_VALLEYS = Stop(30, share=1e-5)
ON_ALL_SAMPLES = Stop(3, share=0.03)
