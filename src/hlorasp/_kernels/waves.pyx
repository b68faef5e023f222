"""A sweep through the runs of one stage: wave after wave, and the tasks of a wave side by side."""

cimport cython
from cpython.ref cimport PyObject
from libc.stdint cimport int64_t

from .memory cimport address_of
from .runtime cimport over_rows, parallel_for

import numpy as np

cdef double FLOPS_AN_ENTRY = 12     # that take as long as an entry of the factor takes to stream
cdef double FLOPS_A_GHOST = 100


cdef class Run:
    cdef int substitute(self, void* vector, int width, bint forwards, bint transposed) except -1 nogil:
        with gil:
            raise NotImplementedError

    def sweep(self, vector, bint forwards, bint transposed):
        """Substitute in place in a (slots, right-hand sides) array. `transposed` matters for a general matrix only."""
        cdef int width = vector.shape[1]
        cdef void* data = address_of(vector, "d" if self.dtype in "fd" else "D", self.length * width)
        with nogil:
            self.substitute(data, width, forwards, transposed)


cdef struct Sweep:
    PyObject** runs
    const int64_t* tasks    # where each task's runs begin, from the wave in hand on
    double* vector
    int width
    int numbers             # real ones in a slot
    bint forwards
    bint transposed
    const int* ghosts       # sorted by their owners
    const int* owners
    int count


cdef int sweep_task(const void* context, int index) except -1 nogil:
    cdef const Sweep* s = <const Sweep*>context
    cdef int64_t i, first = s.tasks[index], last = s.tasks[index + 1]
    for i in range(last - first):
        (<Run>s.runs[first + i if s.forwards else last - 1 - i]).substitute(s.vector, s.width, s.forwards, s.transposed)
    return 0


cdef inline double* slot(const Sweep* s, int64_t index) noexcept nogil:
    return s.vector + index * s.numbers


cdef int fill_ghosts(const void* context, int piece, int first, int last) except -1 nogil:
    """With zeros on the way forward, and with their owners' values on the way back."""
    cdef const Sweep* s = <const Sweep*>context
    cdef int i, j
    for i in range(first, last):
        for j in range(s.numbers):
            slot(s, s.ghosts[i])[j] = 0 if s.forwards else slot(s, s.owners[i])[j]
    return 0


cdef inline int first_of_an_owner(const Sweep* s, int i) noexcept nogil:
    while 0 < i < s.count and s.owners[i] == s.owners[i - 1]:
        i += 1
    return i


cdef int add_ghosts(const void* context, int piece, int first, int last) except -1 nogil:
    cdef const Sweep* s = <const Sweep*>context
    cdef int i, j
    for i in range(first_of_an_owner(s, first), first_of_an_owner(s, last)):
        for j in range(s.numbers):
            slot(s, s.owners[i])[j] += slot(s, s.ghosts[i])[j]
    return 0


@cython.no_gc
cdef class Waves:
    """Each wave is a list of tasks, and each task a list of runs. Several threads may sweep at once.

    Tasks that update one slot each do so in a ghost of their own, and the ghosts are added in a fixed order.
    """

    cdef object borrowed
    cdef size_t[::1] runs
    cdef int64_t[::1] tasks, waves, entries
    cdef const int[::1] ghosts, owners
    cdef int64_t length

    def __cinit__(self, waves, ghosts, owners):
        tasks = [task for wave in waves for task in wave]
        self.borrowed = [<Run?>run for task in tasks for run in task]
        self.runs = np.array([*map(id, self.borrowed), 0], np.uintp)
        self.tasks = np.cumsum([0, *map(len, tasks)], dtype=np.int64)
        self.waves = np.cumsum([0, *map(len, waves)], dtype=np.int64)
        self.entries = np.array([sum([run.values.size for task in wave for run in task]) for wave in waves], np.int64)
        order = np.argsort(owners, kind="stable")
        self.ghosts, self.owners = np.append(ghosts[order], 0).astype("i4"), np.append(owners[order], 0).astype("i4")
        self.length = max([(<Run>run).length for run in self.borrowed] + [ghosts.max(initial=-1) + 1])

    def sweep(self, vector, bint forwards, bint transposed):
        """As `Run.sweep`. The backward sweep is the forward one transposed."""
        cdef int i, wave, width = vector.shape[1], count = self.entries.shape[0]
        cdef str dtype = "d" if vector.dtype.kind == "f" else "D"
        if self.borrowed and dtype.isupper() != (<Run>self.borrowed[0]).dtype.isupper():
            raise ValueError("real and complex arrays do not mix")
        cdef Sweep s = Sweep(
            <PyObject**>&self.runs[0], NULL, <double*>address_of(vector, dtype, self.length * width), width,
            width * vector.itemsize // 8, forwards, transposed, &self.ghosts[0], &self.owners[0],
            self.ghosts.shape[0] - 1)
        with nogil:
            over_rows(fill_ghosts, &s, s.count, FLOPS_A_GHOST * s.count * s.numbers)
            for i in range(count):
                wave = i if forwards else count - 1 - i
                s.tasks = &self.tasks[self.waves[wave]]
                parallel_for(sweep_task, &s, self.waves[wave + 1] - self.waves[wave],
                             FLOPS_AN_ENTRY * self.entries[wave] * s.numbers)
            if forwards:
                over_rows(add_ghosts, &s, s.count, FLOPS_A_GHOST * s.count * s.numbers)


def make_ghosts(list tasks, int length):
    """Where several tasks have a slot, rename it in all but the first, to a ghost from `length` on.

    A task is a list of arrays of slots. Returns the slot that each ghost stands for.
    """
    cdef int[::1] slots, holder = np.zeros(length, np.int32), latest = np.zeros(length, np.int32)
    cdef int[::1] owners = np.empty(1 + sum([len(part) for task in tasks[1:] for part in task]), np.int32)
    cdef int number, slot, begun, count = 0
    cdef Py_ssize_t i
    for number in range(1, len(tasks) + 1):
        begun = length + count
        for slots in tasks[number - 1]:
            with nogil:
                for i in range(slots.shape[0]):
                    slot = slots[i]
                    if holder[slot] == 0:
                        holder[slot] = number
                    elif holder[slot] != number:
                        if latest[slot] < begun:
                            latest[slot], owners[count] = length + count, slot
                            count += 1
                        slots[i] = latest[slot]
    return np.array(owners[:count])
