// Which tile a warp works on. The tiles of `blocks` blocks follow each other. If `candidates` is not 0, each block
// has that many, in their order. Otherwise block b has those from start[b] up to start[b + 1], of the `listed` ones.
#define PAIRS const Index* __restrict__ start, const int* __restrict__ listed, int blocks, int candidates

#define BLOCK_OF_WARP block_of(warp_number(), start, blocks, candidates)
#define CANDIDATE_OF_WARP (candidates ? warp_number() % candidates : (Index)listed[warp_number()])

// Past the last tile, the result is at least `blocks`.
INLINE Index block_of(Index tile, const Index* start, int blocks, int candidates) {
  if (candidates) return tile / candidates;
  int block = 0;
  for (int size = blocks + 1; size > 1; size -= size / 2) {
    if (start[block + size / 2] <= tile) block += size / 2;
  }
  return block;
}
