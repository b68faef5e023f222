# Sorting of the short lists of clusters that each step meets, where qsort's calls would cost more than the sort.

cdef inline void sort(int* items, int count) noexcept nogil:
    """Shell sort."""
    cdef int i, j, item, gap = 1
    while 9 * gap < count:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(gap, count):
            item, j = items[i], i
            while j >= gap and items[j - gap] > item:
                items[j] = items[j - gap]
                j -= gap
            items[j] = item
        gap //= 3
