/* SIMD lanes through the vector extensions of GCC and Clang.
   Expects `real`, an integer `lane_integer` of the same size, LANES and REAL_BYTES. */

/* The vectors are spelled out, so GCC's other passes would triple its time and gain nothing. */
#if defined(__GNUC__) && !defined(__clang__) && defined(__OPTIMIZE__)
#pragma GCC optimize("O1", "expensive-optimizations", "strict-aliasing", "no-math-errno")
#endif

#include <math.h>

#define HELPER static inline __attribute__((always_inline, unused))
#define VECTOR_BYTES (LANES * REAL_BYTES)

typedef real lanes __attribute__((vector_size(VECTOR_BYTES)));
typedef lane_integer lane_mask __attribute__((vector_size(VECTOR_BYTES)));
/* Arguments need no alignment beyond their elements'. */
typedef real stored_lanes __attribute__((vector_size(VECTOR_BYTES), aligned(REAL_BYTES), may_alias));
typedef int lane_indices __attribute__((vector_size(LANES * 4), aligned(4), may_alias));

HELPER lanes broadcast(real value) { return value - (lanes){0}; }

HELPER lanes choose(lane_mask mask, lanes yes, lanes no)
{
  return (lanes)((mask & (lane_mask)yes) | (~mask & (lane_mask)no));
}

/* Lane l of the result is lane source[l] of the value. */
HELPER lanes permute(lanes value, lane_indices source)
{
#if defined(RHEODG_PORTABLE) || defined(__clang__)
  lanes result = value;
  for (int lane = 0; lane < LANES; ++lane) result[lane] = value[source[lane]];
  return result;
#else
  return __builtin_shuffle(value, __builtin_convertvector(source, lane_mask));
#endif
}

HELPER void scatter(real *target, const lane_indices *index, lanes value)
{
  _Pragma("GCC unroll 16") for (int lane = 0; lane < LANES; ++lane) target[(*index)[lane]] = value[lane];
}

/* Rows of arrays are fetched ahead at an even pace, so that memory works during all phases of a kernel.
   Nothing here changes a result. */
enum { MOST_ROWS = 64, CACHE_LINE = 64 };
struct span { const char *start, *end; };
struct fetcher { struct span *rows, *next, *last, current; };

HELPER void forget_rows(struct fetcher *fetcher) { fetcher->next = fetcher->last = fetcher->rows; }

HELPER void expect_row(struct fetcher *fetcher, const void *row, long bytes)
{
  if (fetcher->last < fetcher->rows + MOST_ROWS)
    *fetcher->last++ = (struct span){(const char *)row, (const char *)row + bytes};
}

HELPER void fetch_lines(struct fetcher *fetcher, int lines)
{
  if (fetcher->current.start >= fetcher->current.end) {
    if (fetcher->next == fetcher->last) return;
    fetcher->current = *fetcher->next++;
  }
  _Pragma("GCC unroll 32") for (int line = 0; line < lines; ++line)
    __builtin_prefetch(fetcher->current.start + CACHE_LINE * line, 0, 2);
  fetcher->current.start += CACHE_LINE * lines;
}

/* Each of these defines NAME_lanes. */
#if REAL_BYTES == 4
#define SCALAR(name) name##f
#else
#define SCALAR(name) name
#endif
#define EACH_LANE_1(name) \
  HELPER lanes name##_lanes(lanes a) { for (int l = 0; l < LANES; ++l) a[l] = SCALAR(name)(a[l]); return a; }
#define EACH_LANE_2(name) \
  HELPER lanes name##_lanes(lanes a, lanes b) \
  { for (int l = 0; l < LANES; ++l) a[l] = SCALAR(name)(a[l], b[l]); return a; }

/* glibc's libmvec has some functions for whole vectors, under the names of the x86-64 vector ABI. */
#if defined(RHEODG_PORTABLE) || !defined(__GLIBC__) || !defined(__x86_64__)
#elif VECTOR_BYTES == 64 && defined(__AVX512F__)
#define VECTOR_ISA "e"
#elif VECTOR_BYTES == 32 && defined(__AVX2__)
#define VECTOR_ISA "d"
#elif VECTOR_BYTES == 16
#define VECTOR_ISA "b"
#endif
#ifdef VECTOR_ISA
#define QUOTED(text) #text
#define TEXT(macro) QUOTED(macro)
#define LIBMVEC(arguments, name) __asm__("_ZGV" VECTOR_ISA "N" TEXT(LANES) arguments "_" TEXT(SCALAR(name)))
#define ALL_LANES_1(name) __attribute__((const)) lanes name##_lanes(lanes) LIBMVEC("v", name);
#define ALL_LANES_2(name) __attribute__((const)) lanes name##_lanes(lanes, lanes) LIBMVEC("vv", name);
#else
#define ALL_LANES_1 EACH_LANE_1
#define ALL_LANES_2 EACH_LANE_2
#endif
#if defined(__GLIBC__) && __GLIBC__ * 100 + __GLIBC_MINOR__ >= 235
#define NEWER_LANES_1 ALL_LANES_1
#else
#define NEWER_LANES_1 EACH_LANE_1
#endif
