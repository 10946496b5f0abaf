"""The constants of `adaptive` on shared streams, and of the choices that `auto` makes.

`python -m benchmarks.choices` measures their result. docs/methods.md puts them in context.
"""

# The fit of designs' moves to their shared luck.
#: Designs' slopes are taken to have this standard deviation, as firmly as if so many had shown it.
SLOPE_SPREAD = 0.4
SPREAD_WEIGHT = 2
#: The weight of the other designs in a design's own variance, in steps of the ladder.
POOLED_STEPS = 3
#: In sampling, a design's own standard error counts so many times.
WIDENING = 1.7
#: Luck is wild for a design if it is over so many of the standard errors that the design has shown.
WILD = 4.0
#: The designs whose moves are recorded: of one plan, and in all. More take rank 0 longer.
FOLLOWED_OF_A_PLAN = 200
MOST_FOLLOWED = 1000

# The scout goes on until it has this share of the budget, or so many even shares of it.
SCOUT_SHARE = 0.12
SCOUT_COUNTS = 4

# Giving up shared streams.
#: They gain nothing once this share of the variance proves unshared, over so many steps of single
#: designs and so many stops of the ladder.
MOST_UNSHARED = 0.8
JUDGED_STEPS = 60
JUDGED_STOPS = 5
#: A loss is rare if it is so many times the usual luck of at least so many steps before it.
RARE_LOSS = 7.0
CALM_STEPS = 6

# The trial of shared streams before a search.
#: It has so many designs, and this share of the budget. They meet from the fewest to the most days.
TRIAL_DESIGNS = 4
TRIAL_SHARE = 0.06
FEWEST_TRIAL_DAYS = 4
MOST_TRIAL_DAYS = 12
#: The share of the variance that may be unshared in it.
MOST_UNSHARED_IN_A_TRIAL = 0.6

# Choosing between screening all the designs and searching among them.
#: The observations a design from which all are screened, even if columns are factors.
AMPLE = 10
#: A table of fewer designs gives a surface too little to learn from.
FEWEST_SEARCHED = 20
#: With more designs that have all been tried, a search would keep the workers waiting for rank 0.
MOST_HANDED_OVER = 100_000
#: The shares of the budget after which a search may take over. The second look is for faint trends.
LOOKS_FOR_STRUCTURE = (0.3, 0.5)
#: A screening tells a search little about where a limit runs, so that takes over sooner.
LOOKS_AT_LIMITS = (0.12, 0.3, 0.5)
#: It does if at least so many rivals are within so many standard errors of the leaders.
MANY_IN_DOUBT = 10
MANY_IN_DOUBT_AT_LIMITS = 3
IN_REACH = 2
