"""The constants of `guided` that were set by experiment.

`python -m benchmarks.sensitivity` halves and doubles each, and `python -m benchmarks.patches`
switches each special case off. docs/methods.md puts them in context. Read them as `tuning.NAME` at
the time of use, so that those benchmarks can change them.
"""

# --- Which search runs ---

#: Up to this budget, observations are scarce: there are few rounds, with fuller fits.
SCARCE = 400
#: Above that budget, a space gets the cloud. With limits, or with branches, it does so only above
#: this many factors, since the Gaussian processes do better below.
MOST_FACTORS = 12
MOST_FACTORS_IN_BRANCHES = 40

# --- The initial design ---

#: Its share of the budget. A larger one misses fewer hills, and takes from the search.
INITIAL_SHARE = 0.15
SCARCE_INITIAL_SHARE = 0.2
#: In a space it has at most this many designs, and so many more for each factor, so that a fit can
#: hold them. An earlier run's designs do instead if there are at least as many.
SMALLEST_INITIAL = 40
INITIAL_A_FACTOR = 25
#: Its most designs where observations are scarce, and on a table. More add little to the picture.
LARGEST_SCARCE_INITIAL = 80
LARGEST_INITIAL = 20_000
#: The most observations of each design of a table. The search spends any more to better effect.
MOST_INITIAL_EACH = 5
#: The share of it that is added at a time while its results are late, to keep workers busy.
EXTRA_SHARE = 1 / 16

# --- The test for structure ---

#: The designs in its fit, whose cost grows with their cube.
SURVEY_FITTED = 250
#: The evidence needed: a log likelihood ratio, with 1 more for each factor; or standard errors of
#: the correlation between neighbours. More follows fewer chance patterns, and misses faint trends.
SURVEY_LOG_RATIO = 6.0
SURVEY_STANDARD_ERRORS = 6.0
#: With fewer designs than this, the test is too weak to rule structure out.
FEWEST_TO_JUDGE = 60
#: With this many observations a design, `adaptive` does well. So a trend isn't followed then, if it
#: explains under that share of the variance among the true means.
AMPLE = 10
WEAK = 0.3
#: The observations a design where there is no structure, and not all can be afforded. More tell
#: designs apart better, and try fewer of them.
BLIND_OBSERVATIONS = 20

# --- The rounds of a search for the best ---

#: More rounds follow the data more closely, and make workers wait more often.
TABLE_ROUNDS = 16
SPACE_ROUNDS = 14
SCARCE_ROUNDS = 10
#: The designs that the first and the last round sample. Many explore, and few compare precisely.
FIRST_PICKS = 40
LAST_PICKS = 12
#: With a large budget, a space has this share of them, since its picks are nearly all new designs.
SPACE_PICKS = 0.25
#: Cap on new observations of a design there, as a multiple of its effective sample size. A little
#: is enough to rule out an unknown design. The cap splits a usual pick into at most that many.
SURPLUS = 4
SPLIT = 6
#: Where observations are scarce, this share of the rounds go by expected improvement, in which
#: standard errors count so many times. Designs that lie apart show a noisy slope better.
IMPROVING = 0.6
OPTIMISM = 1.8
#: The most designs of a space that share their random numbers under --crn. More compare better,
#: and fit the answer to fewer scenarios.
SHARING = 12

# --- Candidates. More of each gives better decisions, and takes rank 0 longer ---

#: The favourites around which candidates are made.
SEEDS = 10
#: The generations of candidates, and the candidates in each.
GENERATIONS = 3
SCREENED = 500
#: The most promising candidates, among which a round chooses.
POOL = 150
#: The most sampled designs, and the most that are under way, which join them.
BUSIEST = 30
MOST_PENDING = 100
#: The draws from the posterior that give each one's chance of being the answer.
DRAWS = 300
#: The range of a mutation in a space, as shares of a factor's range: from polishing to exploring.
NARROWEST_MOVE = 0.005
WIDEST_MOVE = 0.4
#: The tree of a table's neighbours is slow to build. So it is built again only when the factors'
#: length scales have changed this much against each other.
STALE_RATIO = 2.5

# --- The race and the answer ---

#: Its share of the budget. A longer race picks better among near ties, and takes from the search.
RACE_SHARE = 0.1
RACE_SHARE_AT_A_LIMIT = 0.2
#: Up to this budget, a search without limits holds no race, which would be too short to tell.
NO_RACE = 300
#: Its most rounds, and the fewest observations in one. Each round doubles the finalists.
MOST_RACE_ROUNDS = 3
SMALLEST_RACE_ROUND = 40
#: The standard errors by which a winner should be inside each limit. More is safer, and dearer.
MARGIN = 0.75
#: Multiples of that margin. A design that is cheap and may be feasible must race beside safe ones.
LADDER = (1.0, 2.0, 0.3, 4.0, -0.5)
#: Standard errors over a limit, up to which a design may yet be selected, since the model may err.
PLAUSIBLE = 2.0

# --- Fitting. More of each gives a better fit, and takes rank 0 longer ---

#: The designs in a fit on a table, and in a space. Its cost grows with their cube.
FITTED = 150
SPACE_FITTED = 200
#: The results of --start-from that join them.
MOST_EARLIER = 200
#: The optimiser's steps: usually, where observations are scarce, and with no earlier fit.
STEPS = 9
SCARCE_STEPS = 30
FIRST_STEPS = 25
#: The rounds from one fit of the parameters to the next. Here more is faster.
REFIT_EVERY = 2
#: The degree of the polynomial in each factor, and the terms of all together.
MOST_DEGREES = 8
MOST_TERMS = 240
#: The axes that keep a factor's categories equally far apart.
MOST_CATEGORY_AXES = 12

# --- The models' priors. They are wide, and only keep a fit on few designs from running away ---

#: The usual length scale, in standard deviations of a factor, and the spread of its logarithm.
LENGTH = 2.0
LENGTH_SPREAD = 1.2
#: The variance of a surface's overall level, in units of the data's variance.
LEVEL_VARIANCE = 4.0
#: The usual logarithm of each parameter of `surface.Shape`, in its order, and their spreads.
SHAPE_CENTRES = (0.0, -6.0, -2.0, -0.5, -2.0, -3.0, -1.0, -5.0, -5.0)
SHAPE_SPREADS = (2.0, 3.0, 2.5, 1.2, 3.0, 3.0, 2.0, 3.0, 3.0)
#: Those of designs' own effects after a screening. The budget is then ample, so it pays to suspect
#: effects that a fit couldn't show: that halves the loss on a rough surface.
OWN_AFTER_SCREENING = -4.3
OWN_SPREAD_AFTER_SCREENING = 1.0
#: The spread of a scale's bend.
BEND_SPREAD = 3.0
#: The least shift of a scale's logarithm: for an objective, as a multiple of the distance from the
#: best mean to the first quartile; and for a limited output, of that to the limit. A smaller one
#: would magnify differences that don't matter.
LEAST_SHIFT = 2.0
LIMIT_SHIFT = 0.05
#: The usual share of a mean's distance from its limit by which a fit may miss it.
SLACK = 0.05
#: The usual spread of log odds among designs.
LOGIT_UNIT = 2.0
#: Until observations are repeated: the noise as a share of the distance from the best mean to the
#: median, and the spread of its logarithm and of its growth.
USUAL_NOISE = 0.1
NOISE_SPREAD = 1.5
#: The weight of the other designs in a design's variance, for an objective and for a limited or
#: traded output. A skewed output's high means come with high variances, so trusting those would
#: lower its level.
PRIOR_OBSERVATIONS = (8, 40)
#: The most degrees of freedom of one design in the law of the noise, so that none sets it alone.
MOST_FREEDOM = 10
#: A design has no effect of its own until this many repeats can tell that from noise.
FEWEST_REPEATS = 30

# --- Scouting, and the other hills that --until-sure races. Both find narrow hills ---

#: Until this share of the rounds, that share of each goes to the surroundings of so many local
#: peaks. More finds a narrow hill more often, and takes from the climb.
SCOUTING = 0.45
SCOUTS_SHARE = 0.4
PEAKS = 6
#: The other hills, and the designs of each. More make the race longer.
HILLS = 4
DESIGNS_A_HILL = 6
#: A hill's radius, as the root mean square of the distances along factors that run from 0 to 1. A
#: smaller one counts a broad hill twice, and a larger one hides a narrow hill beside it.
HILL_RADIUS = 0.12

# --- Zooming ---

#: After the scouting, this share of the rounds look only at the designs within so many standard
#: errors of the best, as they would be if the whole budget went to one design. The other rounds can
#: still leave that region.
ZOOMING = 0.8
TOP_DEPTH = 45
#: The region grows until it has enough tried designs for a fit, and some candidates to compare.
ZOOM_FEWEST_FITTED = 10
ZOOM_SPARE_CANDIDATES = 3
#: The optimiser's steps. Few will do, since it starts from the wide fit.
ZOOM_STEPS = 8
#: Under --crn, only a table of more designs than this has a hilltop too detailed for one fit.
HUGE_TABLE = 100_000

# --- A model's own penalty ---

#: The gap below a penalty, as a multiple of the range of all better means, and of any design's
#: standard deviation. A smaller one would take a steep slope for a penalty.
PENALTY_GAP = 20
#: The fewest distinct better means; and their least share of all designs, unless the rest are
#: equal. Otherwise a few excellent designs would make all others look penalised.
PENALTY_FEWEST_BETTER = 4
PENALTY_LEAST_SHARE = 0.3

# --- Fronts ---

#: More rounds follow the data more closely, and make workers wait more often.
FRONT_TABLE_ROUNDS = 12
FRONT_SPACE_ROUNDS = 30
#: The stretches of the front that a round samples. More cover it more finely, with less for each.
FRONT_PICKS = 28
#: The multiple of its standard errors by which a candidate may reach past the front. More explores.
FRONT_OPTIMISM = 1.5
#: The designs in a fit, those of them that are chosen for their promise, and the candidates. More
#: give a better front, and take rank 0 longer.
FRONT_FITTED = 320
FRONT_FITTED_FOR_PROMISE = 100
FRONT_POOL = 1500
#: A front is scouted for longer, since it has more places where a ridge may be missed.
FRONT_SCOUTING = 0.8
FRONT_SCOUTS_SHARE = 0.3
#: The observations of a scout, or of a design of the initial design. These give it a variance.
FRONT_SCOUT_EACH = 4
#: A traded output's noise is pooled over so many neighbours, each with at most so many degrees of
#: freedom. This share of the average is added, since a quiet region may only have been lucky.
NEARBY = 10
MOST_NEARBY_FREEDOM = 30
LEAST_NOISE_SHARE = 0.02
#: The race's share of the budget. It is large, since no finalist is eliminated.
FRONT_RACE_SHARE = 0.3
#: The finalists. More cover the front more finely, and each is known less well.
OBSERVATIONS_A_FINALIST = 40
FEWEST_FINALISTS = 6
MOST_FINALISTS = 100
#: A design isn't reported for a gain of less than this share of what it loses in the other outputs,
#: with each on the scale of the front. A surface can't tell so small a gain from none.
LEAST_GAIN = 0.005
#: From this count, a design's own mean stands if its error is under that share of the surface's.
#: With fewer observations, a small variance may be luck.
SURE_COUNT = 24
STEADY = 0.3
#: The orders in which finalists are tried. More find a larger set in which none dominates another.
FRONT_ORDERS = 40

# --- The cloud: its phases ---

#: The initial design's share of the budget. It is small, since the first clouds are wide. It has at
#: least so many observations and two more a factor, unless that is over the largest share.
CLOUD_INITIAL_SHARE = 0.05
CLOUD_SMALLEST_INITIAL = 24
CLOUD_LARGEST_INITIAL_SHARE = 0.2
#: More rounds follow a winding valley further, and make workers wait more often.
CLOUD_ROUNDS_BY_ROOT_OF_BUDGET = 1.6
CLOUD_FEWEST_ROUNDS = 3
CLOUD_MOST_ROUNDS = 100
#: A longer race matters only where the model is wrong.
CLOUD_RACE_SHARE = 0.07
CLOUD_RACE_ROUNDS = 3
#: Besides the cloud that starts over the whole space, one starts on a peak of the initial design
#: for each so many observations a factor. More find a second hill more often, and take from the
#: first.
OBSERVATIONS_A_CLOUD = 50
MOST_CLOUDS = 6
#: Above this many factors there are fewer, since each needs many observations to find its way.
MANY_FACTORS = 12
MOST_CLOUDS_IN_MANY_FACTORS = 2
#: Their width, as a share of the spread of the whole space. A wider one slides off a narrow hill.
PEAK_WIDTH = 0.3
#: Between these shares of the rounds, the clouds are thinned out to one. Later judges them better,
#: and leaves less for the last.
THINNING_FROM = 0.12
THINNING_UNTIL = 0.45

# --- The cloud: drawing designs ---

#: A run tries at most about this many designs, and so many more for each factor. A larger budget
#: observes each more often, so that fitting costs no more.
MOST_DESIGNS = 2000
MORE_DESIGNS_A_FACTOR = 80
#: The share of a round at the centre, which measures the noise and the progress.
CENTRE_SHARE = 0.1
#: Designs at several radii show how the slope and the noise change away from the centre.
RADII = (0.45, 1.0, 1.35)
#: The designs that are drawn at one radius, and share their random numbers under --crn. More
#: compare better, and see fewer scenarios.
BLOCK = 6
#: A cloud never narrows so far that fewer than about this many whole factors differ from its
#: centre, or it could no longer learn about the next level. Nor do more than that share have to.
FEWEST_CHANGED = 2.0
MOST_CHANGED_SHARE = 0.35
#: The widest cloud, as a multiple of the spread of the whole space. A wider one sees nothing more.
WIDEST_CLOUD = 1.1
#: Where the noise's variance is under this share of the model's misfit, single observations can be
#: trusted. Up to that share of a round then polls around the best design, at distances between
#: these shares of a factor's range.
NOISELESS = 0.01
POLLED_SHARE = 0.7
SHORTEST_POLL = 0.003
LONGEST_POLL = 0.1

# --- The cloud: its local model ---

#: A design counts half at about this many times a typical squared distance in the cloud. A wider
#: reach averages more noise away, and lets more of the function's true shape bend the fit.
REACH = 1.6
REACH_IN_FEW_DIMENSIONS = 2.0
#: With fewer batches than this for each term, the fit is loose, so the reach grows.
FEWEST_BATCHES_A_TERM = 1.3
#: A batch of less weight is left out, to save time.
LEAST_WEIGHT = 0.03
#: The most that a much sampled design counts for, in ordinary batches, since its misfit stays.
MOST_GAIN = 6.0
#: Up to this many factors, interactions are fitted with the rest, at a cost that grows with the
#: fourth power. With more, they are estimated from the residuals.
MOST_INTERACTING = 20
#: Third powers level off at about this square of the coordinate, or far designs would decide them.
LEVELLING = 40
#: The share of their correction that the slope gets. All of it overshoots near a cliff.
CORRECTED_SHARE = 0.7
#: Values this many spreads above the median are compressed, so that a cliff can't bend the fit.
EXTREME = 2.0
#: Between these shares of the rounds that is phased out, since rare events must count in the end.
TRUST_FROM = 0.35
TRUST_UNTIL = 0.65
#: The slopes' prior variance is at least this many times their sampling variance. The centre is put
#: where they seem to be zero, so shrinking them toward zero would only confirm the last decision.
FREE_SLOPE = 30
#: The iterations that choose the prior variances. More take rank 0 longer.
REGRESSION_ITERATIONS = 5

# --- The cloud: steering ---

#: The longest step, in cloud widths, and so many more times the root of the dimension. The model
#: knows nothing further out.
LONGEST_STEP = 1.0
STEP_IN_MANY_DIMENSIONS = 0.5
#: The share of a step that is taken late on, which averages its noise.
LAST_STRIDE = 0.7
#: The standard errors by which the centre keeps inside a limit, so that finalists are feasible.
CENTRE_MARGIN = 1.0
#: The curvature at which a cloud stops narrowing, in standard errors. More averages noise away
#: better, and errs more where the objective isn't quadratic.
CLEAR_CURVATURE = 9.5
#: The squared width that is kept, for each unit of squared distance that is still to go. A cloud
#: that narrows before it arrives can only crawl.
WIDTH_FOR_DISTANCE = 6.0
#: The most that a variance is scaled in a round, so that one noisy fit can't ruin the shape.
MOST_NARROWING = 0.3
MOST_WIDENING = 1.5
#: By this share, a cloud changes shape more slowly at the end, when the fits differ only by noise.
SETTLING = 0.5
#: Noise that grows with the distance, as under --crn, makes narrowing cheap. The width is scaled by
#: this power of the share that doesn't grow: the first early on, and the second late.
EARLY_NARROWING = 0.7
LATE_NARROWING = 0.4
#: The share of each heading that a round keeps. One follows a bend, and the other a long valley.
HEADING_MEMORIES = (0.7, 0.95)
#: How fast the categories' shares move, and the share that stays even, so that none is lost early.
CATEGORY_RATE = 0.35
CATEGORY_FLOOR = 0.2

# --- The cloud: its finalists ---

#: The finalists near the model's optimum, and the best tried designs, besides those of --top. More
#: cover the model's errors better, and each gets less of the race.
NEAR_OPTIMUM = 4
BEST_SEEN = 3
#: A tried design this near to the optimum would only split its vote. The distance is squared, and 1
#: is typical of the cloud.
SAME_DISTANCE = 0.02
#: The rounds, and the designs in each, that look for a better design near a rounded optimum. They
#: cost only computing.
POLISHING_ROUNDS = 4
POLISHED = 60
#: With limits, the model's optimum races at each of these margins, in standard errors of the race,
#: so that some finalist is feasible however the model errs.
CLOUD_MARGINS = (0.5, 1.2, 2.5, 5.0, 12.0)
#: The standard errors by which a winner should be inside each limit. More is safer, and dearer.
CLOUD_WINNER_MARGIN = 1.0
#: The baseline wins unless another beats it in the race by this many standard errors. A smaller
#: gain couldn't be shown afterwards, and the model alone is no reason to change what works.
BASELINE_LEAD = 1.5

# --- The warning `on-a-bound` ---

#: A real factor is seldom exactly at its end, so within this share of its range counts.
NEAR_THE_END = 0.002
#: The slope at the end must be this many standard errors, and that share of the rise over one width
#: of the cloud. Otherwise the best may lie right on the end, or the factor may be idle.
BOUND_STANDARD_ERRORS = 3.5
BOUND_LEAST_SHARE = 0.35
#: The last cloud may be too narrow to show a slope, so these multiples of its width are all tried.
BOUND_WIDTHS = (1, 5, 25)
#: It gets narrowest where shared streams cancel all the noise, so these are then tried too.
FURTHER_BOUND_WIDTHS = (125, 625)
