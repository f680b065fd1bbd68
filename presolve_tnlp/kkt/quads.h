/* Four or eight doubles as one value, and the choice of instructions when the module is loaded. */
#ifndef PRESOLVE_TNLP_QUADS_H
#define PRESOLVE_TNLP_QUADS_H
#include <stdint.h>
#include <string.h>

/* A function of this return type is compiled twice, with all that it calls. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define DISPATCHED __attribute__((target_clones("arch=x86-64-v3", "default"), flatten)) void
#elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 6
#define DISPATCHED __attribute__((target_clones("fma", "default"), flatten)) void
#else
#define DISPATCHED void
#endif

/* A function of this return type is compiled for AVX-512, and may be called if `has_octets()`. */
#if defined(__x86_64__) && defined(__GNUC__) && !defined(_WIN32) && !defined(PLAIN_QUADS)
#define WIDE __attribute__((target("avx512f,fma"), flatten, noinline)) void
#define has_octets() __builtin_cpu_supports("avx512f")
#else
#define WIDE void
#define has_octets() 0
#endif

static const int64_t quad_masks[8] = {0, 0, 0, 0, -1, -1, -1, -1};

#if defined(__GNUC__) && !defined(PLAIN_QUADS)
typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));
typedef double octet __attribute__((vector_size(64), aligned(8), may_alias));
typedef int64_t quad_bits __attribute__((vector_size(32), aligned(8), may_alias));
#define quad_load(from) (*(const quad *)(from))
#define quad_store(to, a) (*(quad *)(to) = (a))
#define quad_splat(x) ((quad){x, x, x, x})
#define quad_of(a, b, c, d) ((quad){a, b, c, d})
#define quad_add(a, b) ((a) + (b))
#define quad_mul(a, b) ((a) * (b))
#define quad_add_mul(c, a, b) ((c) + (a) * (b))
#define quad_sub_mul(c, a, b) ((c) - (a) * (b))
#define quad_sum(a) (((a)[0] + (a)[2]) + ((a)[1] + (a)[3]))
#define quad_drop(a, count) ((quad)((quad_bits)(a) & *(const quad_bits *)(quad_masks + 4 - (count))))
#define quad_or(a, b) ((quad)((quad_bits)(a) | (quad_bits)(b)))
#ifdef __clang__
#define quad_pick(a, b, i, j, k, l) __builtin_shufflevector(a, b, i, j, k, l)
#else
#define quad_pick(a, b, i, j, k, l) __builtin_shuffle(a, b, (quad_bits){i, j, k, l})
#endif
#define lanes_zeroed(c) (*(c) = (__typeof__(*(c))){0})
#define lanes_less_scaled(c, a, x) (*(c) -= *(a) * (x))
#define prefetch(address) __builtin_prefetch(address)
#else
typedef struct { double at[4]; } quad, octet;
#define EACH(value) quad r; for (int i = 0; i < 4; i++) r.at[i] = (value); return r
static inline quad quad_load(const double *from) { EACH(from[i]); }
static inline void quad_store(double *to, quad a) { memcpy(to, &a, sizeof a); }
static inline quad quad_splat(double x) { EACH(x); }
static inline quad quad_of(double a, double b, double c, double d) { quad r = {{a, b, c, d}}; return r; }
static inline quad quad_add(quad a, quad b) { EACH(a.at[i] + b.at[i]); }
static inline quad quad_mul(quad a, quad b) { EACH(a.at[i] * b.at[i]); }
static inline quad quad_add_mul(quad c, quad a, quad b) { EACH(c.at[i] + a.at[i] * b.at[i]); }
static inline quad quad_sub_mul(quad c, quad a, quad b) { EACH(c.at[i] - a.at[i] * b.at[i]); }
static inline double quad_sum(quad a) { return (a.at[0] + a.at[2]) + (a.at[1] + a.at[3]); }
static inline quad quad_drop(quad a, int count) { EACH(i < count ? 0.0 : a.at[i]); }
static inline quad quad_or(quad a, quad b) { EACH(a.at[i] == 0 ? b.at[i] : a.at[i]); }
static inline quad quad_pick(quad a, quad b, int first, int second, int third, int fourth) {
    const int places[4] = {first, second, third, fourth};
    EACH(places[i] < 4 ? a.at[places[i] & 3] : b.at[places[i] & 3]);
}
#define lanes_zeroed(c) (*(c) = quad_splat(0.0))
#define lanes_less_scaled(c, a, x) (*(c) = quad_sub_mul(*(c), *(a), quad_splat(x)))
#undef EACH
#define prefetch(address)
#endif
#endif
