"""The thresholds of the model of noise. `python -m benchmarks.thresholds` switches each off."""

ROUNDING = 1e-13  # of a mean; a smaller deviation is no noise

# A long tail.
#: Skewness counts from so many standard errors: that of all designs together, or a sample's own.
SIGNIFICANT = 2.3
#: A sample's is usually too low. So it counts so many times, and more for each unit of its error.
UNDERSTATEMENT = 1.5
MORE_IF_UNSURE = 2.5
#: Skewness stretches a margin at most as far as this exponent of equation 1 does.
MOST_GROWTH = 2.0

# An output that is never negative.
#: The negative values that a normal output would have had, from which their absence counts.
MISSING_NEGATIVES = 1.5
#: So many values without a negative one show an output never to be negative.
FEWEST_FOR_A_SIGN = 30

# Finding jumps.
#: One far value explains a design's variance if it leaves less than this share of it, and has less
#: than that chance of turning up among all the designs' normal observations.
MOST_LEFT_BY_A_JUMP = 0.15
FALSE_JUMPS = 0.01
#: In a small sample it must leave less still, and stand out by so many of the usual deviations.
MOST_LEFT_IF_FAR = 0.05
FAR = 12
#: The skewness that suggests several jumps.
VERY_SKEWED = 2.5

# Which designs a jump warns.
#: It must be so many of their standard deviations.
LEAST_JUMP = 6
#: The noise or the level of its design's other observations is within so many of those, and this
#: share of the jump.
ALIKE = 2.0
NEAR = 0.01
#: A design may have jumps this many times as often as the run's average.
RISKIER = 3.0
#: A wary margin doesn't let jumps under this share of the largest one hide it.
SLIGHT = 0.1

# Outputs that seem to have no noise.
#: Repeats at both 0 and 1 that show a flag to be free of noise.
FLAG_REPEATS = 30
#: Fewer equal values of a noisy output, such as two days without a wait, say nothing of its noise.
FEWEST_EQUAL = 6

# A variance is pulled toward that of other designs as by so many more observations. Trusting a
# design's own more finds a noisy best design, but wastes the budget on noisy poor ones.
POOLED_FOR_ONE_OUTPUT = 2
POOLED_FOR_SEVERAL = 6
POOLED_FOR_STOPPING = 20
