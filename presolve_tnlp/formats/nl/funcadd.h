/* The binary interface between a solver and a library of AMPL's external functions. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef void (*Routine)(void);

/* Memory that a function borrows for the length of one call. */
typedef union Scratch {
    union Scratch *earlier;
    long double alignment;
} Scratch;

typedef struct Exports Exports;

typedef struct {
    int count, real_count;
    int *places; /* k >= 0 is reals[k]; k < 0 is texts[-1 - k] */
    double *reals;
    const char **texts;
    double *gradient, *hessian;
    char *is_constant;
    void *context;
    Exports *exports;
    void *internal[2];
    const char *error;
    Scratch *scratch;
    void *private_data;
    int inputs, outputs, text_inputs, text_outputs;
} Arguments;

typedef double (*Function)(Arguments *);
typedef void (*Register)(const char *, Function, int, int, void *, Exports *);
typedef void (*Cleanup)(void *);
typedef void (*AtExit)(Exports *, Cleanup, void *);
typedef int (*Comparison)(const void *, const void *, void *);

struct Exports {
    FILE *errors;
    Register add_function;
    long date;
    Routine formatting[6], crypto;
    void *solver;
    AtExit at_exit, at_reset;
    Routine borrow, add_table_handler;
    void *private_data;
    Routine sort;
    FILE *input, *output;
    Routine files[31];
    void *auxiliary;
    Routine environment, on_break;
    void *break_argument;
    Routine bounded_formatting[2], add_random, add_seeder;
};

static void *borrow(Scratch *list, size_t size) {
    Scratch *block = malloc(sizeof(Scratch) + size);
    if (!block) return NULL;
    block->earlier = list->earlier;
    list->earlier = block;
    return block + 1;
}

static void give_back(Scratch *list) {
    while (list->earlier) {
        Scratch *block = list->earlier;
        list->earlier = block->earlier;
        free(block);
    }
}

/* Calls hold the interpreter lock, so one comparison at a time is in progress. */
static Comparison comparison;
static void *comparison_context;

static int compare(const void *first, const void *second) {
    return comparison(first, second, comparison_context);
}

static void sort(void *items, size_t count, size_t size, Comparison how, void *context) {
    comparison = how, comparison_context = context;
    qsort(items, count, size, compare);
}

static void seed(Exports *exports, void (*seeder)(void *, unsigned long), void *context) { seeder(context, 1); }

/* For what only AMPL itself offers: table handlers, pipes and names of temporary files. */
static void *unavailable(void) { return NULL; }

#define R(function) ((Routine)(function))

static void fill_exports(Exports *exports, Register add_function, AtExit at_exit) {
    *exports = (Exports){
        .errors = stderr, .input = stdin, .output = stdout,
        .add_function = add_function, .at_exit = at_exit, .at_reset = at_exit,
        .date = 20160307,
        .formatting = {R(fprintf), R(printf), R(sprintf), R(vfprintf), R(vsprintf), R(strtod)},
        .bounded_formatting = {R(snprintf), R(vsnprintf)},
        .files = {
            R(clearerr), R(fclose), R(fdopen), R(feof), R(ferror), R(fflush), R(fgetc), R(fgets), R(fileno),
            R(fopen), R(fputc), R(fputs), R(fread), R(freopen), R(fscanf), R(fseek), R(ftell), R(fwrite),
            R(unavailable), R(perror), R(unavailable), R(puts), R(rewind), R(scanf), R(setbuf), R(setvbuf),
            R(sscanf), R(unavailable), R(tmpfile), R(unavailable), R(ungetc),
        },
        .borrow = R(borrow), .sort = R(sort), .environment = R(getenv), .add_seeder = R(seed),
        .crypto = R(unavailable), .add_table_handler = R(unavailable), .add_random = R(unavailable),
    };
}

#undef R
