/* Applies the generated Laplacian to u = sin(2 pi x) on a periodic row of cells, and prints u . L u.

     rheodg generate --dim 2 --degree 2 --geometry cartesian --output kernels
     cc -O2 -march=native -Ikernels call_kernel.c -o call_kernel -lm && ./call_kernel

   The manifest lists each kernel's arguments and their layouts. */
#include <math.h>
#include <stdio.h>

#include "laplace_2d_k2.c" /* defines LANES, the vector types and the function laplace */

enum { CELLS = 32, BATCHES = CELLS / LANES, NODES = 3, FACES = 4 };

static stored_lanes u[BATCHES][1][NODES][NODES], result[BATCHES][1][NODES][NODES];
static stored_lanes inverse_size[BATCHES][2], volume[BATCHES][1];
static stored_lanes is_interior[BATCHES][FACES][1], exterior_inverse_size[BATCHES][FACES][1];
static stored_lanes penalty_scale[BATCHES][FACES][1];
static int batches[BATCHES], neighbour[BATCHES][FACES], boundary_row[BATCHES][FACES];
static lane_indices neighbour_lane[BATCHES][FACES];

int main(void)
{
  const double gauss[NODES] = {0.5 - sqrt(0.15), 0.5, 0.5 + sqrt(0.15)}, size[2] = {1.0 / CELLS, 1};
  for (int cell = 0; cell < CELLS; ++cell) {
    /* In this order, the neighbours of a batch's cells are again one batch. */
    const int batch = cell % BATCHES, lane = cell / BATCHES;
    const int across[FACES] = {(cell + CELLS - 1) % CELLS, (cell + 1) % CELLS, cell, cell};
    batches[batch] = batch;
    volume[batch][0][lane] = size[0] * size[1];
    for (int face = 0; face < FACES; ++face) {
      inverse_size[batch][face / 2][lane] = exterior_inverse_size[batch][face][0][lane] = 1 / size[face / 2];
      neighbour[batch][face] = across[face] % BATCHES;
      neighbour_lane[batch][face][lane] = across[face] / BATCHES;
      boundary_row[batch][face] = -1;
      is_interior[batch][face][0][lane] = 1;
      penalty_scale[batch][face][0][lane] = 1 / size[0] + 1 / size[1];
    }
    for (int i = 0; i < NODES; ++i)
      for (int j = 0; j < NODES; ++j) u[batch][0][i][j][lane] = sin(2 * M_PI * (cell + gauss[i]) * size[0]);
  }

  /* No face has an inbox or lies on the boundary, so the arrays for those are never read. */
  laplace(BATCHES, batches, boundary_row, NULL, neighbour, neighbour_lane, exterior_inverse_size, inverse_size,
          is_interior, penalty_scale, volume, u, NULL, NULL, NULL, result);

  double energy = 0;
  for (int batch = 0; batch < BATCHES; ++batch)
    for (int i = 0; i < NODES; ++i)
      for (int j = 0; j < NODES; ++j)
        for (int lane = 0; lane < LANES; ++lane) energy += u[batch][0][i][j][lane] * result[batch][0][i][j][lane];
  printf("energy %.5f, and 2 pi^2 is %.5f\n", energy, 2 * M_PI * M_PI);
}
