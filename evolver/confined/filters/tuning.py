"""Every tuning constant of a system's filter and of the search in its slots, with its reason."""

from evolver.confined.filters.objective import Weights

# --- What is lowered ---
#
# Likelihoods are smooth and tell every noise, so a fit from afar begins with them.
LIKELIHOOD = Weights(loss=0.0, errors=1.0, innovations=1.0)
# In the end the task's loss decides, and they settle only what it leaves open.
LOSS = Weights(loss=1.0, errors=0.05, innovations=0.05)
# Without a truth, the loss is of the innovations too, and their likelihood says more.
UNTOLD = Weights(loss=0.2, errors=0.0, innovations=1.0)

# --- Fitting ---
#
# A number moves by ratios, but by differences within this share of its guess.
LINEAR_SHARE = 0.5
ZERO_GUESS_SHARE = 0.1  # A guess of zero takes its scale from the largest of its array.
# The share of the loss that moving a coordinate by 1 must gain. It grows with the square.
PULL_TO_GUESS, PULL_TO_START = 3e-4, 1e-6
LONGEST_STEP, LEAST_DAMPING = 1.5, 0.1
LEAST_EIGENVALUE = 1e-3  # of a matrix of correlations, so that rounding leaves it positive

# --- Data ---
#
# Errors within a track are alike, so a track is one piece of evidence. Fewer than this are cut up.
FEWEST_BLOCKS, STRETCHES = 12, 16
STARTS = 16  # of a log that is divided in time
