/* The textbook sampler, compiled and with every rate cached: the speed baseline.
 * Each iteration makes one Metropolis update of each parameter, every z and every centre, then draws psi.
 * Priors: sigma ~ U(0, sigma_max), lam0 ~ U(0, 5), psi ~ U(0, 1), beta ~ Normal(0, 3).
 *
 *   ./textbook iterations seed < survey > draws
 *
 * survey: M, traps, listed animals, 1 if the other animals are counted or 0 if they were never seen,
 *   sigma_max, xmin, xmax, ymin, ymax, and columns and rows of pixels or 0 0; then x, y, count and
 *   occasions of each trap; each listed animal's records at each trap; and each pixel's covariate.
 * draws: one "N sigma lam0 beta" line per iteration. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int M, J, listed, counted, columns, rows_of_pixels, *z;
static double sigma_max, left, right, bottom, top, pixel_size;
static double *tx, *ty, *count, *effort, *records, *cover, *x, *y;
static double *rows, *other, *sum, *trial, *row; /* `sum` is over the real animals not listed */
static double sigma, lam0 = 0.4, psi = 0.2, beta, current;

static double uniform(void) { return drand48(); }
static double normal(void) { return sqrt(-2 * log(1 - uniform())) * cos(2 * M_PI * uniform()); }
static double gamma_int(int shape) {
    double total = 0;
    while (shape--) total -= log(1 - uniform());
    return total;
}

static double *doubles(size_t size) { return calloc(size + 1, sizeof(double)); }
static double *of(double *table, int animal) { return table + (size_t)animal * J; }
static double next(void) {
    double value;
    if (scanf("%lf", &value) != 1) fputs("the survey ends too soon\n", stderr), exit(2);
    return value;
}

static void kernel(double px, double py, double sigma, double *out) {
    double scale = -0.5 / (sigma * sigma);
    for (int j = 0; j < J; j++)
        out[j] = exp(scale * ((px - tx[j]) * (px - tx[j]) + (py - ty[j]) * (py - ty[j])));
}

static double poisson(const double *seen, const double *sums, double lam0) {
    double total = 0;
    for (int j = 0; j < J; j++) {
        total -= effort[j] * lam0 * sums[j];
        if (seen[j] > 0) total += seen[j] * log(lam0 * fmax(sums[j], 1e-300));
    }
    return total;
}

static double of_listed(double *table, double lam0) {
    double total = 0;
    for (int i = 0; i < listed; i++) total += poisson(of(records, i), of(table, i), lam0);
    return total;
}

static double cover_at(double px, double py) {
    if (!columns) return 0;
    return cover[(int)((px - left) / pixel_size) * rows_of_pixels + (int)((py - bottom) / pixel_size)];
}

/* Accepts or rejects the sums in `trial`. */
static int accept(double lam0, double log_other_ratio) {
    double proposed = poisson(count, trial, lam0);
    if (log(uniform()) >= proposed - current + log_other_ratio) return 0;
    memcpy(sum, trial, J * sizeof *sum);
    current = proposed;
    return 1;
}

static void add_up(double *table, double *out) {
    memset(out, 0, J * sizeof *out);
    for (int i = listed; i < M; i++)
        for (int j = 0; z[i] && j < J; j++) out[j] += of(table, i)[j];
}

static void update_detection(void) {
    double proposal = sigma * exp(0.08 * normal());
    if (proposal < sigma_max) {
        for (int i = 0; i < M; i++) kernel(x[i], y[i], proposal, of(other, i));
        add_up(other, trial);
        if (accept(lam0, log(proposal / sigma) + of_listed(other, lam0) - of_listed(rows, lam0))) {
            double *swap = rows;
            rows = other, other = swap, sigma = proposal;
        }
    }
    proposal = lam0 * exp(0.2 * normal());
    memcpy(trial, sum, J * sizeof *sum);
    double ratio = log(proposal / lam0) + of_listed(rows, proposal) - of_listed(rows, lam0);
    if (proposal < 5 && accept(proposal, ratio)) lam0 = proposal;
}

static double log_density(double beta) {
    double total = 0, at_centres = 0;
    for (int p = 0; p < columns * rows_of_pixels; p++) total += exp(beta * cover[p]);
    for (int i = 0; i < M; i++) at_centres += cover_at(x[i], y[i]);
    return beta * at_centres - M * log(total) - beta * beta / 18;
}

static double jump(double size) { return columns ? pixel_size * round(size / pixel_size) : size; }

static void update_animal(int i) {
    double *own = of(rows, i), sign = z[i] ? -1 : 1, reach = (i < listed ? 0.8 : 1.5) * sigma;
    if (i >= listed) {
        for (int j = 0; j < J; j++) trial[j] = sum[j] + sign * own[j];
        if (accept(lam0, sign * log(psi / (1 - psi)))) z[i] = !z[i];
    }
    double px = x[i] + jump(reach * normal()), py = y[i] + jump(reach * normal());
    if (px < left || px > right || py < bottom || py > top) return;
    kernel(px, py, sigma, row);
    double ratio = beta * (cover_at(px, py) - cover_at(x[i], y[i]));
    int moves;
    if (i < listed)
        moves = log(uniform()) < ratio + poisson(of(records, i), row, lam0) - poisson(of(records, i), own, lam0);
    else if (z[i]) {
        for (int j = 0; j < J; j++) trial[j] = sum[j] + row[j] - own[j];
        moves = accept(lam0, ratio);
    } else
        moves = !columns || log(uniform()) < ratio;
    if (moves) x[i] = px, y[i] = py, memcpy(own, row, J * sizeof *row);
}

static void read_survey(void) {
    M = next(), J = next(), listed = next(), counted = next(), sigma_max = next();
    left = next(), right = next(), bottom = next(), top = next(), columns = next(), rows_of_pixels = next();
    pixel_size = columns ? (right - left) / columns : 0;
    tx = doubles(J), ty = doubles(J), count = doubles(J), effort = doubles(J);
    records = doubles((size_t)listed * J), cover = doubles(columns * rows_of_pixels);
    for (int j = 0; j < J; j++) tx[j] = next(), ty[j] = next(), count[j] = next(), effort[j] = next();
    for (int k = 0; k < listed * J; k++) records[k] = next();
    for (int p = 0; p < columns * rows_of_pixels; p++) cover[p] = next();
}

static void start(void) {
    x = doubles(M), y = doubles(M), z = calloc(M, sizeof *z);
    rows = doubles((size_t)M * J), other = doubles((size_t)M * J);
    sum = doubles(J), trial = doubles(J), row = doubles(J);
    sigma = (right - left) / 15;
    for (int i = 0; i < M; i++) {
        x[i] = left + (right - left) * uniform(), y[i] = bottom + (top - bottom) * uniform();
        z[i] = i < listed || uniform() < psi;
        for (int j = 0; i < listed && j < J; j++)
            if (of(records, i)[j] > 0) x[i] = tx[j], y[i] = ty[j];
        if (columns) {
            x[i] = left + pixel_size * (floor((x[i] - left) / pixel_size) + 0.5);
            y[i] = bottom + pixel_size * (floor((y[i] - bottom) / pixel_size) + 0.5);
        }
        kernel(x[i], y[i], sigma, of(rows, i));
    }
}

int main(int argc, char **argv) {
    if (argc != 3) return fputs("usage: see the top of textbook.c\n", stderr), 2;
    srand48(atoi(argv[2]));
    read_survey();
    start();
    for (long iterations = atol(argv[1]); iterations--;) {
        add_up(rows, sum);
        current = poisson(count, sum, lam0);
        update_detection();
        double proposal = beta + 0.3 * normal();
        if (columns && log(uniform()) < log_density(proposal) - log_density(beta)) beta = proposal;
        int N = 0;
        for (int i = 0; i < M; i++) update_animal(i), N += z[i];
        /* Animals marked by design do not inform psi. */
        double present = gamma_int(1 + N - counted * listed);
        psi = present / (present + gamma_int(1 + M - N));
        printf("%d %g %g %g\n", N, sigma, lam0, beta);
    }
}
