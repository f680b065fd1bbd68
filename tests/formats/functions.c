/* External functions for the tests. The structures are declared apart from the package's, as a user's are. */

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct Solver Solver;

typedef struct {
    int n, nr, *at;
    double *ra;
    const char **sa;
    double *derivs, *hes;
    char *dig;
    void *info;
    Solver *solver;
    void *unused[2];
    const char *message;
    void *memory;
} Call;

struct Solver {
    FILE *errors;
    void (*add)(const char *, double (*)(Call *), int, int, void *, Solver *);
    long date;
    void *before_sprintf[2];
    int (*print)(char *, const char *, ...);
    void *before_memory[7];
    void *(*borrow)(void *, size_t);
};

/* blend(x, how, y) is x^2 y, doubled if `how` says so. */
static double blend(Call *call) {
    double x = call->ra[call->at[0]], y = call->ra[call->at[2]];
    double factor = strcmp(call->sa[-1 - call->at[1]], "twice # over") ? 1 : 2;
    if (call->derivs) call->derivs[0] = 2 * factor * x * y, call->derivs[1] = factor * x * x;
    if (call->hes) call->hes[0] = 2 * factor * y, call->hes[1] = 2 * factor * x, call->hes[2] = 0;
    return factor * x * x * y;
}

/* The exponential of a weighted sum of any number of arguments, times the number that was registered. */
static double grow(Call *call) {
    double sum = 0, value;
    for (int k = 0; k < call->nr; k++) sum += call->ra[k] / (k + 1);
    value = *(double *)call->info * exp(sum);
    for (int k = 0; call->derivs && k < call->nr; k++) {
        call->derivs[k] = call->dig && call->dig[k] ? NAN : value / (k + 1);
        for (int j = 0; call->hes && j <= k; j++) call->hes[j + k * (k + 1) / 2] = call->derivs[k] / (j + 1);
    }
    return value;
}

/* As some libraries do, `root` uses the table of whoever registered the functions last. */
static Solver *latest;

static double root(Call *call) {
    double x = call->ra[0];
    if (x < 0) {
        char *text = call->solver->borrow(call->memory, 64);
        latest->print(text, "%g is negative", x);
        call->message = text;
        return 0;
    }
    if (call->derivs && x == 0) call->message = "'no slope at 0";
    else if (call->derivs) call->derivs[0] = 0.5 / sqrt(x);
    if (call->hes && x > 100) call->message = "\"too flat";
    else if (call->hes) call->hes[0] = -0.25 / (x * sqrt(x));
    return sqrt(x);
}

/* The sum of any real arguments and of the lengths of any strings. */
static double spread(Call *call) {
    double sum = 0;
    for (int k = 0; k < call->n; k++)
        sum += call->at[k] < 0 ? strlen(call->sa[-1 - call->at[k]]) : call->ra[call->at[k]];
    for (int k = 0; call->derivs && k < call->nr; k++) call->derivs[k] = 1;
    return sum;
}

void funcadd_ASL(Solver *solver) {
    static double three = 3;
    const char *witness = getenv("FUNCTIONS_WITNESS");
    latest = solver;
    if (witness) fclose(fopen(witness, "w"));
    solver->add("blend", blend, 1, 3, NULL, solver);
    solver->add("grow", grow, 0, -1, &three, solver);
    solver->add("spread", spread, 1, -1, NULL, solver);
    solver->add("root", root, 0, 1, NULL, solver);
}
