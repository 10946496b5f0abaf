"""The constants of `guided` that were set by experiment.

`python -m benchmarks.sensitivity` halves and doubles each. docs/methods.md puts them in context.
"""

# Which search runs, and how.
#: Up to this budget, observations are scarce: there are few rounds, with fuller fits.
SCARCE = 400
#: Above that budget, a space gets the cloud. With limits, or with branches, it does so only above
#: this many factors.
MOST_FACTORS, MOST_FACTORS_IN_BRANCHES = 12, 40
#: Up to this budget, a search without limits holds no race.
NO_RACE = 300

# The phases' shares of the budget. A larger initial design misses fewer hills, and a longer race
# picks better among near ties. Both come out of the search.
INITIAL_SHARE, SCARCE_INITIAL_SHARE = 0.15, 0.2
RACE_SHARE, RACE_SHARE_AT_A_LIMIT, FRONT_RACE_SHARE = 0.1, 0.2, 0.3

# More rounds follow the data more closely, and make workers wait more often.
TABLE_ROUNDS, SPACE_ROUNDS, SCARCE_ROUNDS = 16, 14, 10
#: The designs that the first and the last round sample.
FIRST_PICKS, LAST_PICKS = 40, 12
#: With a large budget, a space has this share of them, since its picks are nearly all new designs.
SPACE_PICKS = 0.25
#: A pick there gets at most so many times the observations that the models' knowledge of it is
#: worth. That may split a usual pick into as many as that.
SURPLUS, SPLIT = 4, 6
#: Until this share of the rounds, that share of each goes to the surroundings of local peaks.
SCOUTING, SCOUTS_SHARE = 0.45, 0.4
#: From then on, this share of the rounds look only at the designs within so many standard errors
#: of the best, as they would be if the whole budget went to one design.
ZOOMING, TOP_DEPTH = 0.8, 45
#: A front is scouted for longer, since it has more places where a ridge may be missed.
FRONT_SCOUTING, FRONT_SCOUTS_SHARE = 0.8, 0.3
#: Where observations are scarce, this share of the rounds go by expected improvement, in which
#: standard errors count so many times. Designs that lie apart show a noisy slope better.
IMPROVING, OPTIMISM = 0.6, 1.8
#: The standard errors by which a winner should be inside each limit.
MARGIN = 0.75

# More of these gives better decisions, and takes rank 0 longer.
#: The designs in a fit on a table, and in a space. Its cost grows with their cube.
FITTED, SPACE_FITTED = 150, 200
#: The steps of a fit, and the generations of candidates.
STEPS, SCARCE_STEPS, GENERATIONS = 9, 30, 3
#: The rounds from one fit of the parameters to the next.
REFIT_EVERY = 2

# The models' priors.
#: The usual length scale, in standard deviations of a factor, and the spread of its logarithm.
LENGTH, LENGTH_SPREAD = 2.0, 1.2
#: The spread of a scale's bend.
BEND_SPREAD = 3.0
#: The least shift of a scale's logarithm: for an objective, as a multiple of the distance from the
#: best mean to the first quartile; and for a limited output, of that to the limit.
LEAST_SHIFT, LIMIT_SHIFT = 2.0, 0.05
#: The usual share of a mean's distance from the best, or from the limit, by which it may be missed.
SLACK = 0.05
