from libc.stdint cimport uint64_t


cdef inline uint64_t scramble(uint64_t x) noexcept nogil:
    x = (x + 1) * <uint64_t>0x9E3779B97F4A7C15ULL
    x = (x ^ (x >> 31)) * <uint64_t>0xD6E8FEB86659FD93ULL
    return x ^ (x >> 32)
