"""The greedy ordering by least approximate fill, on the quotient graph of Amestoy, Davis and Duff.

An eliminated node becomes an *element*: the clique of its neighbours. A *variable* lists the elements that hold it,
and then the variables that it touches otherwise. Nodes next to the part, its *rim*, count in the degrees but stay.
"""

from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from ..workspace cimport Workspace
from ..memory cimport Arena, attend, rewind, take


cdef struct Node:
    int* list
    int length
    int elements    # how many of the list's entries are
    int weight      # unknowns of a variable; 0 once it is eliminated or merged
    int degree      # of a variable, a bound; of an element, the weight that it holds, or -1 once it is absorbed
    int outside     # of an element, its weight outside the newest one
    int seen        # the turn in which a variable joined the newest element, or `outside` was set


# What only the part's own nodes need.
cdef struct Links:
    int before      # among the variables with one score
    int after
    int score
    int follower    # the next of the nodes merged into this one
    int last
    int alike       # the next variable with the same hash
    unsigned hash


cdef struct Quotient:
    Node* nodes
    Links* links
    int own
    int* by_score
    int scores
    int lowest
    int* by_hash
    int64_t* marks
    int64_t mark
    int* members    # of the newest element
    int count
    int turn
    int64_t left    # weight not yet eliminated
    int* order
    int ordered


cdef inline void enlist(Quotient* q, int v, int clique) noexcept nogil:
    """The score is the root of the fill for each unknown: the pairs of neighbours, less those in a known clique."""
    cdef double degree = q.nodes[v].degree
    cdef Links* link = q.links + v
    link.score = <int>min(sqrt((degree * degree - <double>clique * clique) / q.nodes[v].weight) * 2, q.scores - 1.0)
    link.before, link.after = -1, q.by_score[link.score]
    if link.after >= 0:
        q.links[link.after].before = v
    q.by_score[link.score], q.lowest = v, min(q.lowest, link.score)


cdef inline void delist(Quotient* q, int v) noexcept nogil:
    cdef Links* link = q.links + v
    if link.after >= 0:
        q.links[link.after].before = link.before
    if link.before >= 0:
        q.links[link.before].after = link.after
    else:
        q.by_score[link.score] = link.after


cdef inline void emit(Quotient* q, int v) noexcept nogil:
    q.left -= q.nodes[v].weight
    q.nodes[v].weight = 0
    while v >= 0:
        q.order[q.ordered], v = v, q.links[v].follower
        q.ordered += 1


cdef inline void join(Quotient* q, const int* variables, int count) noexcept nogil:
    cdef int i, v
    for i in range(count):
        v = variables[i]
        if q.nodes[v].weight and q.nodes[v].seen != q.turn:
            q.nodes[v].seen, q.members[q.count] = q.turn, v
            q.count += 1
            if v < q.own:
                delist(q, v)


cdef void form_element(Quotient* q, Node* pivot) noexcept nogil:
    """Unite the pivot's elements and variables, and find what each other element has outside that union."""
    cdef Node* element
    cdef const Node* variable
    cdef int i, j
    q.count = 0
    for i in range(pivot.elements):
        element = q.nodes + pivot.list[i]
        if element.degree >= 0:
            join(q, element.list, element.length)
            element.degree = -1
    join(q, pivot.list + pivot.elements, pivot.length - pivot.elements)
    for i in range(q.count):
        variable = q.nodes + q.members[i]
        for j in range(variable.elements):
            element = q.nodes + variable.list[j]
            element.outside = (element.outside if element.seen == q.turn else element.degree) - variable.weight
            element.seen = q.turn


cdef void prune(Quotient* q, int v, int pivot) noexcept nogil:
    """Drop from a member's list all that the new element covers, and bound its degree outside that."""
    cdef Node* node = q.nodes + v
    cdef Node* other
    cdef int i, elements, kept = 0
    cdef int64_t degree = 0
    cdef unsigned hash = 0
    for i in range(node.elements):
        other = q.nodes + node.list[i]
        if other.degree >= 0 and other.outside > 0:
            degree, hash, node.list[kept] = degree + other.outside, hash + node.list[i], node.list[i]
            kept += 1
        else:
            other.degree = -1
    elements = kept
    for i in range(node.elements, node.length):
        other = q.nodes + node.list[i]
        if other.weight and other.seen != q.turn:
            degree, hash, node.list[kept] = degree + other.weight, hash + node.list[i], node.list[i]
            kept += 1
    # There is room: the list has lost the pivot or one of its elements.
    node.list[kept] = node.list[elements]
    node.list[elements] = pivot
    node.length, node.elements, node.degree = kept + 1, elements + 1, min(degree, node.degree)
    if v < q.own and kept == 0:
        emit(q, v)
    elif v < q.own:
        q.links[v].hash, q.links[v].alike = hash, q.by_hash[hash % q.own]
        q.by_hash[hash % q.own] = v


cdef bint same_list(Quotient* q, const Node* a, const Node* b) noexcept nogil:
    cdef int i
    if a.length != b.length:
        return False
    q.mark += 1
    for i in range(a.length):
        q.marks[a.list[i]] = q.mark
    for i in range(b.length):
        if q.marks[b.list[i]] != q.mark:
            return False
    return True


cdef void merge_twins(Quotient* q, int bucket) noexcept nogil:
    cdef int other, v = q.by_hash[bucket]
    q.by_hash[bucket] = -1
    while v >= 0:
        other = q.links[v].alike if q.nodes[v].weight else -1
        while other >= 0:
            if (q.nodes[other].weight and q.links[other].hash == q.links[v].hash
                    and same_list(q, q.nodes + v, q.nodes + other)):
                q.nodes[v].weight += q.nodes[other].weight
                q.nodes[other].weight = 0
                q.links[q.links[v].last].follower = other
                q.links[v].last = q.links[other].last
            other = q.links[other].alike
        v = q.links[v].alike


cdef int eliminate(Arena* arena, Quotient* q, int p) except -1 nogil:
    cdef Node* pivot = q.nodes + p
    cdef Node* node
    cdef int i, v, size = 0, kept = 0
    q.turn += 1
    delist(q, p)
    emit(q, p)
    form_element(q, pivot)
    for i in range(q.count):
        prune(q, q.members[i], p)
    for i in range(q.count):
        v = q.members[i]
        if v < q.own and q.nodes[v].weight:
            merge_twins(q, q.links[v].hash % q.own)
    for i in range(q.count):
        size += q.nodes[q.members[i]].weight
    if q.count > pivot.length:
        pivot.list = <int*>take(arena, q.count, sizeof(int))
    for i in range(q.count):
        v = q.members[i]
        node = q.nodes + v
        if node.weight:
            pivot.list[kept] = v
            kept += 1
            node.degree = min(<int64_t>node.degree + size, q.left) - node.weight
            if v < q.own:
                enlist(q, v, size - node.weight)
    pivot.length, pivot.degree = kept, size
    return attend(arena, 2000.0 * q.count)


cdef struct Graph:
    const int64_t* indptr
    const int* indices
    const int* weights
    int* local          # -1 between parts


cdef int number_nodes(const Graph* g, const int* part, int own, int* names) noexcept nogil:
    """Give local numbers to the part's nodes and then to its rim. Returns how many."""
    cdef int i, count = own
    cdef int64_t e
    for i in range(own):
        g.local[part[i]], names[i] = i, part[i]
    for i in range(own):
        for e in range(g.indptr[part[i]], g.indptr[part[i] + 1]):
            if g.local[g.indices[e]] < 0:
                g.local[g.indices[e]], names[count] = count, g.indices[e]
                count += 1
    return count


cdef int copy_links(Arena* arena, const Graph* g, const int* names, int count, int64_t links,
                    Quotient* q) except -1 nogil:
    cdef int* free = <int*>take(arena, 2 * links, sizeof(int))
    cdef int i, j
    cdef int64_t e
    cdef Node* node
    for i in range(count):
        q.nodes[i] = Node(NULL, 0, 0, g.weights[names[i]], 0, 0, 0)
        q.left += q.nodes[i].weight
    for i in range(q.own):
        node = q.nodes + i
        node.list = free
        for e in range(g.indptr[names[i]], g.indptr[names[i] + 1]):
            j = g.local[g.indices[e]]
            if j != i:
                node.list[node.length] = j
                node.length += 1
                node.degree += q.nodes[j].weight
                q.nodes[j].outside += 1
        free += node.length
    for i in range(q.own, count):
        q.nodes[i].list, free = free, free + q.nodes[i].outside
    for i in range(q.own if count > q.own else 0):
        for j in range(q.nodes[i].length):
            if q.nodes[i].list[j] >= q.own:
                node = q.nodes + q.nodes[i].list[j]
                node.list[node.length] = i
                node.length += 1
    return 0


cdef int* filled(Arena* arena, int count) except NULL nogil:
    return <int*>memset(take(arena, count, sizeof(int)), -1, count * sizeof(int))


cdef int order_part(Arena* arena, const Graph* g, int* part, int own) except -1 nogil:
    cdef Quotient q
    cdef int i, count
    cdef int64_t links = 0
    memset(&q, 0, sizeof(q))
    for i in range(own):
        links += g.indptr[part[i] + 1] - g.indptr[part[i]]
    cdef int* names = <int*>take(arena, own + links, sizeof(int))
    count = number_nodes(g, part, own, names)
    q.own, q.nodes, q.links = own, <Node*>take(arena, count, sizeof(Node)), <Links*>take(arena, own, sizeof(Links))
    copy_links(arena, g, names, count, links, &q)
    q.scores = 2 * min(q.left, 1 << 20) + 1
    q.by_score, q.by_hash = filled(arena, q.scores), filled(arena, own)
    q.members, q.order = <int*>take(arena, count, sizeof(int)), <int*>take(arena, own, sizeof(int))
    q.marks = <int64_t*>memset(take(arena, count, sizeof(int64_t)), 0, count * sizeof(int64_t))
    for i in range(count):
        g.local[names[i]] = -1
    for i in range(own - 1, -1, -1):
        q.links[i].follower, q.links[i].last = -1, i
        enlist(&q, i, 0)
    while q.ordered < own:
        while q.by_score[q.lowest] < 0:
            q.lowest += 1
        eliminate(arena, &q, q.by_score[q.lowest])
    for i in range(own):
        part[i] = names[q.order[i]]
    return 0


def order_parts(Workspace space not None, const int64_t[::1] indptr, const int[::1] indices, const int[::1] weights,
                int[::1] order, const int64_t[:, ::1] parts, int[::1] local):
    """Reorder the nodes order[first:last] of each part (first, last) of a symmetric graph.

    `local` is work space, with -1 for each node before and after.
    """
    cdef int i
    if indices.shape[0] == 0:
        return
    cdef Graph g = Graph(&indptr[0], &indices[0], &weights[0], &local[0])
    with nogil:
        for i in range(parts.shape[0]):
            if parts[i, 1] > parts[i, 0]:
                rewind(&space.scratch)
                order_part(&space.scratch, &g, &order[parts[i, 0]], parts[i, 1] - parts[i, 0])
