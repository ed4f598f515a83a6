#define OPERANDS \
    const int64* a_offsets, const uint32* a_columns, STEPPED(X, a), \
    const int64* b_offsets, const uint32* b_columns, STEPPED(Y, b), \
    const int64* mask_offsets, const uint32* mask_columns, int masked, int complement, \
    STEPPED(I, i), STEPPED(K, k), STEPPED(J, j)
#define WITH_OPERANDS \
    a_offsets, a_columns, a, a_step, b_offsets, b_columns, b, b_step, \
    mask_offsets, mask_columns, masked, complement, i, i_step, k, k_step, j, j_step
#define ALLOWED(row, column) (!masked || (find_entry(mask_offsets, mask_columns, row, column) < 0) == (complement != 0))
#define TERM(p, q, row, inner, column) function(AT(a, p), AT(b, q), AT(i, row), AT(k, inner), AT(j, column), IN_CONTEXT)

// `sizes` and `starts` are indexed by row. The symbolic pass fills the first, and the numeric one reads the second.
#define OUTPUT int numeric, int64* sizes, const int64* starts, uint32* columns, Value* values
#define WITH_OUTPUT numeric, sizes, starts, columns, values

#define EMPTY 0xFFFFFFFFu

// One block sums one row in a hash table. Its threads share a row of B at a time, whose columns all
// differ, so only the keys need atomics and any monoid will do, on values of any width.
HELPER void sum_row(CONTEXT, OPERANDS, OUTPUT, int64 row, uint32* keys, Value* sums, int64 slots, uint32* filled) {
    for (int64 slot = threadIdx.x; slot < slots; slot += blockDim.x) keys[slot] = EMPTY;
    if (threadIdx.x == 0) *filled = 0;
    __syncthreads();
    for (int64 p = a_offsets[row]; p < a_offsets[row + 1]; p++) {
        uint32 inner = a_columns[p];
        for (int64 q = b_offsets[inner] + threadIdx.x; q < b_offsets[inner + 1]; q += blockDim.x) {
            uint32 column = b_columns[q], held;
            if (!ALLOWED(row, column)) continue;
            int64 slot = (column * 0x9E3779B97F4A7C15ull >> 32) & (slots - 1);
            while ((held = atomicCAS(keys + slot, EMPTY, column)) != EMPTY && held != column) slot = (slot + 1) & (slots - 1);
            if (numeric) {
                Value term = TERM(p, q, row, inner, column);
                sums[slot] = held == EMPTY ? term : add(sums[slot], term, IN_CONTEXT);
            }
        }
        __syncthreads();
    }
    for (int64 slot = threadIdx.x; slot < slots; slot += blockDim.x) {
        if (keys[slot] == EMPTY) continue;
        uint32 place = atomicAdd(filled, 1u);
        if (numeric) {
            columns[starts[row] + place] = keys[slot];
            values[starts[row] + place] = sums[slot];
        }
    }
    __syncthreads();
    if (threadIdx.x == 0 && !numeric) sizes[row] = *filled;
}

// Smaller tables let more blocks share a multiprocessor.
#define ROWS_IN_SHARED(name, SLOTS) \
    KERNEL name(CONTEXT, OPERANDS, OUTPUT, const int64* rows) { \
        __shared__ uint32 keys[SLOTS], filled; \
        __shared__ Value sums[SLOTS]; \
        sum_row(IN_CONTEXT, WITH_OPERANDS, WITH_OUTPUT, rows[blockIdx.x], keys, sums, SLOTS, &filled); \
    }
ROWS_IN_SHARED(rows_in_64, 64)
ROWS_IN_SHARED(rows_in_512, 512)
ROWS_IN_SHARED(rows_in_2048, 2048)

// For rows too long for shared memory. Block b's table lies from tables[b] to tables[b + 1].
KERNEL rows_in_global(CONTEXT, OPERANDS, OUTPUT, const int64* rows, const int64* tables, uint32* keys, Value* sums) {
    __shared__ uint32 filled;
    int64 start = tables[blockIdx.x], slots = tables[blockIdx.x + 1] - start;
    sum_row(IN_CONTEXT, WITH_OPERANDS, WITH_OUTPUT, rows[blockIdx.x], keys + start, sums + (numeric ? start : 0), slots, &filled);
}

// Pushes a vector: one thread for each term. `work` holds the terms that precede each of its entries.
KERNEL expand(CONTEXT, OPERANDS, int64 count, const int64* work, int64 entries, uint32* columns, Value* values) {
    int64 t = thread_number();
    if (t >= count) return;
    int64 p = segment_of(work, entries, t);
    uint32 inner = a_columns[p];
    int64 q = b_offsets[inner] + t - work[p];
    uint32 column = b_columns[q];
    columns[t] = ALLOWED(0, column) ? column : EMPTY;
    if (columns[t] != EMPTY) values[t] = TERM(p, q, 0, inner, column);
}

// Pulls: one thread and one dot product for each entry of the mask. B comes by columns.
KERNEL pull(CONTEXT, OPERANDS, int64 count, int64 height, Value* values, bool* found) {
    int64 m = thread_number();
    if (m >= count) return;
    int64 row = segment_of(mask_offsets, height, m);
    uint32 column = mask_columns[m];
    Value total = Value();
    bool started = false;
    for (int64 q = b_offsets[column]; q < b_offsets[column + 1] && !(started && finished(total)); q++) {
        uint32 inner = b_columns[q];
        int64 p = find_entry(a_offsets, a_columns, row, inner);
        if (p < 0) continue;
        Value term = TERM(p, q, row, inner, column);
        total = started ? add(total, term, IN_CONTEXT) : term;
        started = true;
    }
    values[m] = total;
    found[m] = started;
}
