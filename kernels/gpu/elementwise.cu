KERNEL evaluate(CONTEXT, int64 count, STEPPED(X, x), STEPPED(Y, y), STEPPED(I, i), STEPPED(J, j), Value* out) {
    int64 p = thread_number();
    if (p < count) out[p] = function(AT(x, p), AT(y, p), AT(i, p), K(), AT(j, p), IN_CONTEXT);
}

// One thread for each segment. The host keeps them short.
KERNEL fold(CONTEXT, int64 count, const int64* bounds, STEPPED(Value, values), Value* out) {
    int64 segment = thread_number();
    if (segment >= count) return;
    Value total = AT(values, bounds[segment]);
    for (int64 p = bounds[segment] + 1; p < bounds[segment + 1]; p++) total = add(total, AT(values, p), IN_CONTEXT);
    out[segment] = total;
}
