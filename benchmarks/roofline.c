/* The two roofs of one core: multiply-adds in registers, and reads from memory. Expects VECTOR_BYTES. */

typedef double lanes __attribute__((vector_size(VECTOR_BYTES)));
enum { CHAINS = 12, STREAMS = 4, LANES = VECTOR_BYTES / 8 };

/* Returns the number of operations. Independent chains hide the latency of each. */
double multiply_add(const long repeats, lanes *values)
{
  const lanes factor = values[CHAINS], term = values[CHAINS + 1];
  lanes chains[CHAINS];
  _Pragma("GCC unroll 16") for (int c = 0; c < CHAINS; ++c) chains[c] = values[c];
  for (long repeat = 0; repeat < repeats; ++repeat)
    _Pragma("GCC unroll 16") for (int c = 0; c < CHAINS; ++c) chains[c] = chains[c] * factor + term;
  _Pragma("GCC unroll 16") for (int c = 0; c < CHAINS; ++c) values[c] = chains[c];
  return 2.0 * LANES * CHAINS * repeats;
}

/* Returns the number of bytes. Several streams keep more requests in flight than one. */
double read_memory(const long bytes, lanes *values)
{
  const long length = bytes / VECTOR_BYTES / STREAMS;
  lanes sums[STREAMS] = {{0}};
  for (long i = 0; i < length; ++i)
    _Pragma("GCC unroll 16") for (int s = 0; s < STREAMS; ++s) sums[s] += values[s * length + i];
  _Pragma("GCC unroll 16") for (int s = 0; s < STREAMS; ++s) values[s] = sums[s];
  return (double)length * STREAMS * VECTOR_BYTES;
}
