/* The flow line's steady-state throughput, from its Markov chain.
 *
 * State (i, j): i jobs are done at station 1 but not at 2, and j are done at 2 but not at 3.
 * At j = b3 + 1 station 2 is blocked, and the job that it holds takes up one of its b2 places.
 * The balance equations are banded, and are solved by the elimination of Grassmann, Taksar and
 * Heyman (1985), which never subtracts and so stays accurate for lopsided rates. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

#define LARGEST_BAND 50000000 /* entries; 400 MB */

static double steady_state_throughput(const int32_t *rate, int b2, int b3) {
    /* A line and its mirror image have the same throughput. Solving just one of the two makes
     * them tie exactly, and gives the narrower band. */
    if (b3 > b2 || (b3 == b2 && rate[0] > rate[2])) {
        const int32_t mirrored[] = {rate[2], rate[1], rate[0]};
        return steady_state_throughput(mirrored, b3, b2);
    }
    const int64_t width = b3 + 2, states = (b2 + 2) * width - 1; /* both can't overflow at once */
    if ((double)states * (2 * width + 1) > LARGEST_BAND) return NAN;
    double *band = calloc(states * (2 * width + 2), sizeof(double));
    if (!band) return NAN;
    double *weight = band + states * (2 * width + 1);
#define ROW(from) (band + (from) * 2 * width + width) /* indexed by the state moved to */

    for (int64_t s = 0; s < states; s++) {
        int i = s / width, j = s % width, blocked = j == b3 + 1;
        if (i + blocked <= b2) ROW(s)[s + width] = rate[0];
        if (i > 0 && !blocked) ROW(s)[s - width + 1] = rate[1];
        if (j > 0) ROW(s)[s - 1] = rate[2];
    }
    for (int64_t s = states - 1; s > 0; s--) {
        int64_t low = s > width ? s - width : 0;
        const double *restrict leaving = ROW(s);
        double total = 0;
        for (int64_t to = low; to < s; to++) total += leaving[to];
        for (int64_t from = low; from < s; from++) {
            double *restrict row = ROW(from), share = row[s] /= total;
            if (share > 0)
                for (int64_t to = low; to < s; to++) row[to] += share * leaving[to];
        }
    }
    double all = weight[0] = 1, busy = 0;
    for (int64_t s = 1; s < states; s++) {
        int64_t low = s > width ? s - width : 0;
        for (int64_t from = low; from < s; from++) weight[s] += weight[from] * ROW(from)[s];
        all += weight[s];
        if (s % width) busy += weight[s];
        if (all > 1e100) { /* weights grow geometrically behind a slow station */
            for (int64_t from = low; from <= s; from++) weight[from] /= all;
            busy /= all;
            all = 1;
        }
    }
#undef ROW
    free(band);
    return rate[2] * busy / all;
}
