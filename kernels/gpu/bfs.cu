#define SEARCH const int64* offsets, const uint32* columns, int* level, int depth, uint32* next, uint32* next_size

// One thread for each edge of the frontier. `work` holds the edges that precede each of its vertices.
KERNEL push_level(SEARCH, int64 count, const uint32* frontier, const int64* work, int64 size) {
    int64 edge = thread_number();
    if (edge >= count) return;
    int64 place = segment_of(work, size, edge);
    uint32 target = columns[offsets[frontier[place]] + edge - work[place]];
    if (level[target] < 0 && atomicCAS(level + target, -1, depth) == -1) next[atomicAdd(next_size, 1u)] = target;
}

// One thread for each vertex. The edges come by their targets.
KERNEL pull_level(SEARCH, int64 count) {
    int64 vertex = thread_number();
    if (vertex >= count || level[vertex] >= 0) return;
    for (int64 p = offsets[vertex]; p < offsets[vertex + 1]; p++) {
        if (level[columns[p]] == depth - 1) {
            level[vertex] = depth;
            next[atomicAdd(next_size, 1u)] = uint32(vertex);
            return;
        }
    }
}
