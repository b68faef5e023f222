"""The task runtime: lasting workers that steal jobs from whichever thread has some.

A thread that has a loop or a graph of jobs opens a *group*, works on it, and closes it when no job is left and no
thief is at work. A job may open a group of its own. A thread that waits for its group steals only from groups that are
nested as deeply, so no job is ever interrupted by another of its own group. One mutex guards the open groups and the
sleepers; jobs are drawn without it.
"""

from cpython.exc cimport PyErr_CheckSignals, PyErr_Fetch, PyErr_Restore
from cpython.ref cimport Py_XDECREF, PyObject
from libc.math cimport sqrt
from libc.stdint cimport int64_t

import os
import threading
import time

import numpy as np

cdef extern from "pythread.h" nogil:
    ctypedef void* Lock "PyThread_type_lock"
    Lock PyThread_allocate_lock()
    bint PyThread_acquire_lock(Lock lock, bint wait)
    int PyThread_acquire_lock_timed(Lock lock, long long microseconds, bint interruptible)
    void PyThread_release_lock(Lock lock)
    const int PY_LOCK_ACQUIRED

cdef extern from "processor.h" nogil:
    int load_acquire(const int* source)
    void store_release(int* target, int value)
    int exchange(int* target, int value)
    int decrement(int* target)
    bint replace(int* target, int expected, int value)
    unsigned floating_point_mode()
    void set_floating_point_mode(unsigned mode)
    void relax()
    void* current_thread

cdef double WAKING = 4e5            # flops that take as long as waking a thread: n threads pay from n^2 times this
cdef double LEAST_PIECE = 1e6       # flops

cdef enum:
    SPINS = 2000                    # some 40 microseconds in which a thread that has a core to itself stays awake
    PATIENCE = 50_000               # microseconds between a sleeping caller's looks for Ctrl-C
    ASLEEP = -1
    AWAKE = 0
    CALLED = 1

ctypedef int (*UncheckedJob)(const void* context, int index) noexcept nogil


# What the threads of one public call share.
cdef struct Call:
    int size            # 0 until it is known
    bint spins
    bint traced
    int* numbers        # of the threads, those that no worker has taken
    int free
    PyObject* session


cdef struct Thread:
    Call* call
    int number          # within the call; 0 is the caller
    Group* within       # whose job it runs
    Group* waits_for    # NULL for an idle worker
    int state
    Lock bell           # held, except to wake the thread
    bint spins
    Thread* next        # sleeper


cdef struct Group:
    Job job
    const void* context
    int count
    const int64_t* starts   # of each job's successors; NULL in a loop
    const int* successors
    int* waiting            # each job's unfinished predecessors
    int* ready              # jobs, in the order in which they became ready
    int head                # how many have been drawn
    int tail                # and how many may be
    int thieves
    int failed
    PyObject* error[3]
    unsigned mode
    bint open
    int depth
    Thread* owner
    Group* parent
    Group* next             # open group


cdef Lock mutex = PyThread_allocate_lock()
cdef Group* groups = NULL
cdef Thread* sleepers = NULL
cdef int started = 0
cdef bint retiring = False
cdef list workers = [], spare_states = []


class Cancelled(Exception):
    """Ends a job when another has failed or was interrupted. It never leaves the runtime."""


cdef inline void lock() noexcept nogil:
    for _ in range(64):
        if PyThread_acquire_lock(mutex, False):
            return
        relax()
    PyThread_acquire_lock(mutex, True)


cdef inline void unlock() noexcept nogil:
    PyThread_release_lock(mutex)


cdef inline bint has_jobs(const Group* g) noexcept nogil:
    return load_acquire(&g.head) < load_acquire(&g.tail) and not load_acquire(&g.failed)


cdef inline bint may_steal(const Thread* t, const Group* g, int arriving) noexcept nogil:
    if t.waits_for == NULL:
        return g.owner.call.free > arriving
    return t.call == g.owner.call and g.depth >= t.waits_for.depth


cdef void ring(Thread* t) noexcept nogil:
    """Wake a chain of threads that have been taken from the sleepers."""
    cdef Thread* following
    while t != NULL:
        following = t.next
        if exchange(&t.state, CALLED) == ASLEEP:
            PyThread_release_lock(t.bell)
        t = following


cdef Thread* summon(const Group* g, int count, bint only_owner) noexcept nogil:
    """Take up to `count` sleepers that may work on a group. The mutex is held."""
    cdef Thread** link = &sleepers
    cdef Thread* chain = NULL
    cdef Thread* t
    cdef int arriving = 0
    while link[0] != NULL and count > 0:
        t = link[0]
        if t.waits_for == g if only_owner else may_steal(t, g, arriving):
            arriving += t.waits_for == NULL
            link[0], t.next, chain, count = t.next, chain, t, count - 1
        else:
            link = &t.next
    return chain


cdef void fail(Group* g) noexcept nogil:
    """Move this thread's exception into the group, unless that has one."""
    cdef PyObject* error[3]
    cdef bint first = not exchange(&g.failed, True)
    with gil:
        PyErr_Fetch(error, error + 1, error + 2)
        for i in range(3):
            if first:
                g.error[i] = error[i]
            else:
                Py_XDECREF(error[i])


cdef int check_signals(const void* context, int index) except -1 nogil:
    with gil:
        return PyErr_CheckSignals()


cdef void sleep(Thread* t) noexcept nogil:
    """Join the sleepers, and let go of the mutex until woken."""
    global sleepers
    cdef bint listens = t.waits_for != NULL and t.number == 0
    store_release(&t.state, AWAKE)
    t.next, sleepers = sleepers, t
    unlock()
    for _ in range(SPINS if t.spins else 0):
        if load_acquire(&t.state) == CALLED:
            break
        relax()
    if replace(&t.state, AWAKE, ASLEEP):
        while PyThread_acquire_lock_timed(t.bell, PATIENCE if listens else -1, False) != PY_LOCK_ACQUIRED:
            if (<UncheckedJob><void*>check_signals)(NULL, 0) < 0:
                fail(t.waits_for)
        load_acquire(&t.state)  # orders this thread after its waker also for a checker that does not know the bell
    lock()


cdef int draw(Group* g) noexcept nogil:
    cdef int head
    while not load_acquire(&g.failed):
        head = load_acquire(&g.head)
        if head >= load_acquire(&g.tail):
            break
        if replace(&g.head, head, head + 1):
            return head if g.starts == NULL else g.ready[head]
    return -1


cdef int release_successors(Group* g, int index) noexcept nogil:
    """Returns one that has become ready, for this thread, whose cache holds its input; or -1."""
    cdef int own = -1
    cdef int64_t e
    cdef Thread* called
    for e in range(g.starts[index], g.starts[index + 1]):
        if decrement(g.waiting + g.successors[e]):
            continue
        if own < 0:
            own = g.successors[e]
            continue
        lock()
        g.ready[g.tail] = g.successors[e]
        store_release(&g.tail, g.tail + 1)
        called = summon(g, 1, False) if g.open else NULL
        unlock()
        ring(called)
    return own


cdef void work(Thread* t, Group* g, int index) noexcept nogil:
    """Run a job, unless `index` is -1, and then as many as can be drawn."""
    cdef Group* outer = t.within
    cdef unsigned mode = floating_point_mode()
    t.within = g
    set_floating_point_mode(g.mode)
    index = draw(g) if index < 0 else index
    while index >= 0:
        if (<UncheckedJob><void*>g.job)(g.context, index) < 0:
            fail(g)
        index = release_successors(g, index) if g.starts != NULL and not load_acquire(&g.failed) else -1
        index = draw(g) if index < 0 else index
    set_floating_point_mode(mode)
    t.within = outer


cdef void steal(Thread* t, Group* g) noexcept nogil:
    """The mutex is held before and after."""
    cdef Call* call = g.owner.call
    cdef Group* own = t.waits_for
    if own == NULL:
        call.free -= 1
        t.call, t.number, t.spins = call, call.numbers[call.free], call.spins
    g.thieves += 1
    unlock()
    work(t, g, -1)
    lock()
    g.thieves -= 1
    t.waits_for = own
    if own == NULL:
        call.numbers[call.free], t.call = t.number, NULL
        call.free += 1
    if g.thieves == 0:
        ring(summon(g, 1, True))


cdef void serve(Thread* t, Group* own) noexcept nogil:
    """Work until a group is finished, and close it. A worker has none, and works until it is retired."""
    cdef Group* g
    cdef Group** link = &groups
    lock()
    t.waits_for = own
    while not retiring if own == NULL else (own.thieves > 0 or has_jobs(own)):
        g = own if own != NULL and has_jobs(own) else groups
        while g != NULL and not (has_jobs(g) and may_steal(t, g, 0)):
            g = g.next
        if g == NULL:
            sleep(t)
        else:
            steal(t, g)
    if own != NULL:
        while link[0] != own:
            link = &link[0].next
        link[0] = own.next
    unlock()


cdef int thread_count() except -1 nogil:
    """Of the call in hand. While it is traced, there is no limit."""
    cdef const Call* call = NULL if current_thread == NULL else (<Thread*>current_thread).call
    if call == NULL or call.traced:
        return 1 if call == NULL else MOST_PIECES
    if call.size == 0:
        with gil:
            (<Session>call.session).size
    return call.size


cdef int helpers_for(const Thread* t, int count, double flops) except -1 nogil:
    """The threads beside this one that pay. Workers are started as they are first needed."""
    cdef int wanted = <int>min(count - 1.0, sqrt(flops / WAKING) - 1)
    if wanted < 1 or t == NULL or t.call.traced:
        return 0
    wanted = min(wanted, thread_count() - 1)
    # Within a job, other groups keep workers busy too.
    cdef int needed = wanted if t.within == NULL else t.call.size - 1
    if load_acquire(&started) < needed:
        with gil:
            (<Session>t.call.session).start_workers(needed)
    return wanted


cdef int run(Group* g, double flops) except -1 nogil:
    global groups
    cdef Thread* t = <Thread*>current_thread
    cdef Thread alone
    cdef Thread* called
    cdef int first, helpers = helpers_for(t, g.count, flops)
    if t == NULL:
        t = &alone
        t.call, t.within = NULL, NULL
    elif t.call != NULL and t.call.traced and flops >= 4 * WAKING:
        with gil:
            return (<Session>t.call.session).trace(g)
    g.mode, g.owner, g.parent, g.depth = floating_point_mode(), t, t.within, t.within.depth + 1 if t.within else 0
    g.open, first = helpers > 0, draw(g)
    if helpers:
        lock()
        g.next, groups = groups, g
        called = summon(g, min(helpers, g.tail - 1), False)
        unlock()
        ring(called)
    work(t, g, first)
    if helpers:
        serve(t, g)
    if g.failed:
        with gil:
            PyErr_Restore(g.error[0], g.error[1], g.error[2])
        return -1
    return 0


cdef inline void begin(Group* g, Job job, const void* context, int count) noexcept nogil:
    g.job, g.context, g.count, g.starts, g.head, g.tail, g.thieves, g.failed = job, context, count, NULL, 0, count, 0, 0


cdef int parallel_for(Job job, const void* context, int count, double flops) except -1 nogil:
    """Run job(context, index) for each index below `count`. The first exception stops the others, and is raised."""
    cdef Group g
    cdef int index
    if count < 2 or flops < 4 * WAKING:
        for index in range(count):
            job(context, index)
        return 0
    begin(&g, job, context, count)
    return run(&g, flops)


cdef int parallel_graph(Job job, const void* context, int count, const int64_t* starts, const int* successors,
                        double flops) except -1 nogil:
    """The same, but the jobs successors[starts[i]:starts[i + 1]] wait for job i. They have larger indices than that."""
    cdef Group g
    cdef int[::1] counters
    cdef int64_t i
    with gil:
        counters = np.zeros(2 * count + 1, np.int32)
    begin(&g, job, context, count)
    g.starts, g.successors, g.waiting, g.ready, g.tail = starts, successors, &counters[0], &counters[count], 0
    for i in range(starts[count]):
        g.waiting[successors[i]] += 1
    for i in range(count):
        if g.waiting[i] == 0:
            g.ready[g.tail] = i
            g.tail += 1
    return run(&g, flops)


cdef struct RowLoop:
    RowJob job
    const void* context
    int64_t rows
    int pieces


cdef int row_job(const void* context, int piece) except -1 nogil:
    cdef const RowLoop* p = <const RowLoop*>context
    return p.job(p.context, piece, p.rows * piece // p.pieces, p.rows * (piece + 1) // p.pieces)


cdef int pieces_of(int rows, double flops) noexcept nogil:
    return <int>max(1.0, min(flops / LEAST_PIECE, <double>MOST_PIECES, <double>rows))


cdef int over_rows(RowJob job, const void* context, int rows, double flops) except -1 nogil:
    """Run job(context, piece, first, last) on `pieces_of(rows, flops)` even pieces, whatever the number of threads."""
    cdef RowLoop loop = RowLoop(job, context, rows, pieces_of(rows, flops))
    return parallel_for(row_job, &loop, loop.pieces, flops)


cdef int poll() except -1 nogil:
    """Raise if the user has pressed Ctrl-C, or if the job in hand has become pointless."""
    cdef const Thread* t = <Thread*>current_thread
    cdef const Group* g = NULL if t == NULL else t.within
    while g != NULL:
        if load_acquire(&g.failed):
            with gil:
                raise Cancelled
        g = g.parent
    return check_signals(NULL, 0) if t == NULL or t.number == 0 else 0


cdef int python_job(const void* context, int index) except -1 nogil:
    poll()
    with gil:
        (<object>context)(index)
    return 0


def run_jobs(job, int count, double flops, const int64_t[::1] starts=None, const int[::1] successors=None):
    """`parallel_for` or `parallel_graph` for a Python function of the index."""
    cdef const void* context = <void*>job
    cdef bint linked = starts is not None and starts[count] > 0
    with nogil:
        if linked:
            parallel_graph(python_job, context, count, &starts[0], &successors[0], flops)
        else:
            parallel_for(python_job, context, count, flops)


cpdef int thread_number() noexcept nogil:
    """Below the size of the session, and different for all threads that work for it. The caller has 0."""
    return 0 if current_thread == NULL else (<Thread*>current_thread).number


cdef class ThreadState:
    """These are reused and never freed, since a waker may still be ringing the bell of a thread that has left."""

    cdef Thread thread

    def __cinit__(self):
        self.thread.bell = PyThread_allocate_lock()
        if self.thread.bell == NULL:
            raise MemoryError("could not allocate a lock")
        PyThread_acquire_lock(self.thread.bell, True)


cdef ThreadState new_state():
    cdef ThreadState state
    try:
        state = spare_states.pop()
    except IndexError:
        state = ThreadState()
    state.thread.call, state.thread.within, state.thread.number, state.thread.spins = NULL, NULL, 0, False
    return state


def serve_for_good(prepare):
    global current_thread
    prepare()
    cdef ThreadState state = new_state()
    current_thread = &state.thread
    with nogil:
        serve(&state.thread, NULL)
    spare_states.append(state)


cdef class Session:
    """While it is entered, this thread's loops and graphs run on up to `size` threads.

    `measure()` returns that size, and whether each thread has a core. It is called when the answer first matters.
    A new worker calls `prepare()`.
    """

    cdef Call call
    cdef ThreadState state
    cdef void* outer
    cdef object measure, prepare
    cdef int[::1] numbers
    cdef bint short_of_threads
    cdef readonly double overlap

    def __init__(self, measure, prepare):
        self.measure, self.prepare, self.call.session = measure, prepare, <PyObject*>self

    @property
    def size(self):
        if self.call.size == 0:
            size, self.call.spins = self.measure()
            self.numbers = np.arange(size - 1, -1, -1, dtype=np.int32)
            self.call.numbers, self.call.free, self.call.size = &self.numbers[0], size - 1, size
            if self.state is not None:
                self.state.thread.spins = self.call.spins
        return self.call.size

    def __enter__(self):
        global current_thread
        self.state, self.outer = new_state(), current_thread
        self.state.thread.call, self.state.thread.spins = &self.call, self.call.spins
        self.call.traced = self.outer != NULL and (<Thread*>self.outer).call.traced
        current_thread = &self.state.thread
        return self

    def __exit__(self, *_):
        global current_thread
        if self.state is not None:
            current_thread = self.outer
            spare_states.append(self.state)
            self.state = None
            if self.outer != NULL and self.call.traced:
                (<Session>(<Thread*>self.outer).call.session).overlap += self.overlap

    cdef int start_workers(self, int count) except -1:
        """If the system refuses a thread, the work is done by those that there are."""
        while started < count and not (self.short_of_threads or retiring):
            store_release(&started, started + 1)
            try:
                worker = threading.Thread(target=serve_for_good, args=(self.prepare,), name="hlorasp", daemon=True)
                worker.start()
            except (RuntimeError, MemoryError):
                store_release(&started, started - 1)
                self.short_of_threads = True
            else:
                workers.append(worker)
        return 0

    def begin_tracing(self):
        """From now on run all jobs on this thread, and add to `overlap` the seconds that unlimited threads would save.

        That holds for the sessions within this one too.
        """
        self.call.traced = True

    cdef int trace(self, const Group* g) except -1:
        cdef int index
        cdef int64_t e
        cdef double before = self.overlap, total = 0, longest = 0, seconds, inner, end
        cdef double[::1] earliest = np.zeros(g.count + 1)
        for index in range(g.count):
            seconds, inner = time.thread_time(), self.overlap
            with nogil:
                g.job(g.context, index)
            seconds = time.thread_time() - seconds
            end = earliest[index] + seconds - (self.overlap - inner)
            total, longest = total + seconds, max(longest, end)
            if g.starts != NULL:
                for e in range(g.starts[index], g.starts[index + 1]):
                    earliest[g.successors[e]] = max(earliest[g.successors[e]], end)
        self.overlap = before + total - longest
        return 0


def retire_workers():
    """End the workers, unless some call has work for them. The next one that has starts new ones."""
    global retiring, sleepers
    lock()
    idle = groups == NULL and not retiring
    if idle:
        retiring = True
        ring(sleepers)
        sleepers = NULL
    unlock()
    if idle:
        try:
            while workers:
                workers[len(workers) - 1].join()
                workers.pop()
                store_release(&started, started - 1)
        finally:
            lock()
            retiring = False
            unlock()


def forget_workers():
    """In the child of a fork, where they do not exist, and where one of them may have held the mutex."""
    global mutex, groups, sleepers, started, retiring
    mutex, groups, sleepers, started, retiring = PyThread_allocate_lock(), NULL, NULL, 0, False
    workers.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=retire_workers, after_in_child=forget_workers)
