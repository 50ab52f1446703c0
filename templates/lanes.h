/* SIMD lanes through the vector extensions of GCC and Clang.
   Expects `real`, an integer `lane_integer` of the same size, LANES and REAL_BYTES. */

/* The vectors are spelled out, so GCC's other passes would triple its time and gain nothing.
   Scheduling before registers are allocated saves spills in the long bodies of curved cells. */
#if defined(__GNUC__) && !defined(__clang__) && defined(__OPTIMIZE__)
#pragma GCC optimize("O1", "expensive-optimizations", "strict-aliasing", "no-math-errno")
#pragma GCC optimize("schedule-insns", "sched-pressure")
#pragma GCC optimize("no-tree-dominator-opts", "no-thread-jumps", "no-tree-bit-ccp")
#endif

#include <limits.h>  /* for __GLIBC__. Reading math.h would take as long as compiling a small kernel. */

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
#elif REAL_BYTES == 8 && LANES == 4
  /* AVX2 shuffles words of four bytes. If GCC finds their indices itself, it does so inside every loop. */
  typedef int words __attribute__((vector_size(VECTOR_BYTES)));
  const lane_mask low = __builtin_convertvector(source, lane_mask) << 1;
  return (lanes)__builtin_shuffle((words)value, (words)(low | (low + 1) << 32));
#else
  return __builtin_shuffle(value, __builtin_convertvector(source, lane_mask));
#endif
}

/* Most often each lane's neighbour lies in the same lane, and nothing need move. */
HELPER int is_in_order(lane_indices source)
{
  static const int in_order[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return !__builtin_memcmp(&source, in_order, sizeof source);
}

/* Lanes in which `kept` is zero become zero. */
static __attribute__((noinline, unused)) void permute_row(void *target, const void *row, long bytes,
                                                          const lane_indices *source, lanes kept)
{
  const lane_indices order = *source;
  const lane_mask mask = (lane_mask)(kept != 0);
  for (long i = 0; i < bytes / VECTOR_BYTES; ++i)
    ((stored_lanes *)target)[i] = choose(mask, permute(((const stored_lanes *)row)[i], order), (lanes){0});
}

#define permute_all(array, source) \
  if (!is_in_order(source)) permute_row(array, array, sizeof array, &source, broadcast(1))

/* The same from another batch's row, which is not even copied if it may be borrowed. */
#define take_over(pointer, row, source, kept, may_borrow) \
  if ((may_borrow) && is_in_order(source)) pointer = row; \
  else permute_row(pointer, row, sizeof row, &source, kept)

/* Stores that miss the cache wait for each other, so this fetches the places of a later call. */
HELPER void scatter(real *target, const lane_indices *index, int later, lanes value)
{
  _Pragma("GCC unroll 16") for (int lane = 0; lane < LANES; ++lane)
    __builtin_prefetch(target + index[later][lane], 1, 3);
  _Pragma("GCC unroll 16") for (int lane = 0; lane < LANES; ++lane) target[(*index)[lane]] = value[lane];
}

/* Rows of arrays are fetched ahead at an even pace, so that memory works during all phases of a kernel.
   Several rows take turns, which lets the processor's own prefetcher get ahead in each: eight did best
   on Skylake (AVX-512), and four on Zen 3 (AVX2). No result changes. */
enum { MOST_ROWS = 64, STREAMS = VECTOR_BYTES == 64 ? 8 : 4, CACHE_LINE = 64 };
struct span { const char *start, *end; };
struct fetcher { struct span *rows, *next, *last; unsigned turn; };  /* the first rows are the streams */

HELPER void forget_rows(struct fetcher *fetcher) { fetcher->next = fetcher->last = fetcher->rows + STREAMS; }

HELPER void expect_row(struct fetcher *fetcher, const void *row, long bytes)
{
  if (fetcher->last > fetcher->next && fetcher->last[-1].end == row)
    fetcher->last[-1].end += bytes;
  else if (fetcher->last < fetcher->rows + MOST_ROWS)
    *fetcher->last++ = (struct span){(const char *)row, (const char *)row + bytes};
}

HELPER void fetch_lines(struct fetcher *fetcher, int lines)
{
  struct span *stream = fetcher->rows + fetcher->turn++ % STREAMS;
  if (__builtin_expect(stream->start >= stream->end, 0)) {
    if (fetcher->next == fetcher->last) return;
    *stream = *fetcher->next++;
  }
  const char *start = stream->start;
  stream->start += CACHE_LINE * lines;
  _Pragma("GCC unroll 16") for (int line = 0; line < lines; ++line)
    __builtin_prefetch(start + CACHE_LINE * line, 0, 2);
}

/* For rows that lie scattered. */
HELPER void fetch_row(const void *row, long bytes)
{
  _Pragma("GCC unroll 32") for (long start = 0; start < bytes; start += CACHE_LINE)
    __builtin_prefetch((const char *)row + start, 0, 2);
}

/* For a loop that fetches a row from `start` on, `bytes` in each turn. */
HELPER void fetch_part(const void *row, long start, long bytes, long turn)
{
  fetch_row((const char *)row + start + turn * bytes, bytes);
}

/* Copies the first `count` coefficients of each lane's own neighbour, in the order of its face.
   Cells are [component][size], and `orders` is [face][size]. A negative row r is row -1 - r of the inbox. */
HELPER void gather_across(void *copy, int components, int count, int size, const void *field, const void *inbox,
                          const int *rows, const int *their_lanes, const int *faces, const void *orders)
{
  const real *cell[LANES];
  const int *order[LANES];
  _Pragma("GCC unroll 16") for (int lane = 0; lane < LANES; ++lane) {
    const long row = rows[lane], stride = components * size * LANES;
    cell[lane] = row >= 0 ? (const real *)field + row * stride : (const real *)inbox + (-1 - row) * stride;
    cell[lane] += their_lanes[lane];
    order[lane] = (const int *)orders + faces[lane] * size;
  }
  for (int i = 0; i < count; ++i) {
    _Pragma("GCC unroll 3") for (int c = 0; c < components; ++c) {
      lanes entries = {0};
      _Pragma("GCC unroll 16") for (int lane = 0; lane < LANES; ++lane)
        entries[lane] = (cell[lane] + (long)order[lane][i] * LANES)[c * size * LANES];
      ((lanes *)copy)[c * count + i] = entries;
    }
  }
}

/* In single precision, products of round-off are subnormal, and x86 takes a hundred cycles for each.
   A kernel counts them as zero while it runs, and then restores its caller's mode. */
#if defined(__SSE__)
HELPER unsigned flush_subnormals(void)
{
  const unsigned mode = __builtin_ia32_stmxcsr();
  __builtin_ia32_ldmxcsr(mode | 0x8040);
  return mode;
}
HELPER void restore_mode(unsigned mode) { __builtin_ia32_ldmxcsr(mode); }
#else
HELPER unsigned flush_subnormals(void) { return 0; }
HELPER void restore_mode(unsigned mode) { (void)mode; }
#endif

/* Each of these defines NAME_lanes. */
#if REAL_BYTES == 4
#define SCALAR(name) name##f
#else
#define SCALAR(name) name
#endif
#define EACH_LANE_1(name) \
  HELPER lanes name##_lanes(lanes a) \
  { for (int l = 0; l < LANES; ++l) a[l] = SCALAR(__builtin_##name)(a[l]); return a; }
#define EACH_LANE_2(name) \
  HELPER lanes name##_lanes(lanes a, lanes b) \
  { for (int l = 0; l < LANES; ++l) a[l] = SCALAR(__builtin_##name)(a[l], b[l]); return a; }

/* From 2.22 on, glibc's libmvec has some functions for whole vectors, named by the x86-64 vector ABI. */
#if defined(RHEODG_PORTABLE) || !defined(__GLIBC__) || !defined(__x86_64__)
#elif __GLIBC__ * 100 + __GLIBC_MINOR__ < 222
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
