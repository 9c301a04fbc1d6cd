/* load_bytes and store_bytes for instruction sets that cannot mask bytes. */

/* Copies less than a vector, without the call that would make the caller spill its vectors. */
VECTOR void copy_tail(void *to, const void *from, int64_t bytes) {
    int64_t done = 0;
#pragma GCC unroll 5
    for (int size = VECTOR_BYTES / 2; size > 0; size /= 2)
        if (bytes & size) {
            memcpy((char *)to + done, (const char *)from + done, (size_t)size);
            done += size;
        }
}

VECTOR words load_bytes(const void *address, int64_t bytes) {
    if (bytes >= VECTOR_BYTES) return load(address);
    char staged[VECTOR_BYTES] = {0};
    copy_tail(staged, address, bytes);
    return load(staged);
}

VECTOR void store_bytes(void *address, words vector, int64_t bytes) {
    char staged[VECTOR_BYTES];
    store(bytes >= VECTOR_BYTES ? address : staged, vector);
    if (bytes < VECTOR_BYTES) copy_tail(address, staged, bytes);
}
