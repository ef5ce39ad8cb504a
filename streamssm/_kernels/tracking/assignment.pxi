"""The matching of greatest total worth in a sparse bipartite graph, by shortest augmenting paths.

This is Jonker and Volgenant's method, with a heap. A track may stay unmatched, for a worth of 0. A search
follows edges only, so it stays within one connected group of tracks and rows.
"""


ctypedef struct Edge:
    Py_ssize_t row
    double worth  # positive

ctypedef struct Column:
    double price, distance
    Py_ssize_t owner            # the track that has it, or -1
    Py_ssize_t track, edge      # by which the search reached it
    Py_ssize_t reached, closed  # the last searches that did so, counting from 1

ctypedef struct Waiting:
    double distance
    Py_ssize_t row


@cython.final
cdef class Assignment:
    """Add each track's edges and then call `next_track`. After `solve`, `chosen[track]` is an edge or -1."""

    cdef RowStore edge_table, ends, column_table, heap_table, closed_table, chosen_table
    cdef Edge* edges
    cdef Column* columns
    cdef Waiting* heap
    cdef Py_ssize_t* closed
    cdef Py_ssize_t* chosen
    cdef Py_ssize_t waiting

    def __cinit__(self):
        self.edge_table, self.heap_table, self.column_table = RowStore(2), RowStore(2), RowStore(7)
        self.ends, self.closed_table, self.chosen_table = RowStore(1), RowStore(1), RowStore(1)

    cdef int reset(self) except -1:
        self.edge_table.count = self.ends.count = 0
        return self.next_track()

    cdef inline int add(self, Py_ssize_t row, double worth) except -1:
        (<Edge*>self.edge_table.append())[0] = Edge(row, worth)
        return 0

    cdef inline int next_track(self) except -1:
        self.ends.append()[0] = self.edge_table.count
        return 0

    cdef inline Edge* edge(self, Py_ssize_t index) noexcept:
        return <Edge*>self.edge_table.row(index)

    cdef int solve(self, Py_ssize_t rows) except -1:
        cdef Py_ssize_t tracks = self.ends.count - 1, k
        self.edge_table.resize(self.edge_table.count)
        self.columns = <Column*>self.column_table.scratch(rows)
        self.heap = <Waiting*>self.heap_table.scratch(self.edge_table.count)
        self.closed = <Py_ssize_t*>self.closed_table.scratch(rows)
        self.chosen = <Py_ssize_t*>self.chosen_table.scratch(tracks)
        for k in range(rows):
            self.columns[k] = Column(0, 0, -1, -1, -1, 0, 0)
        for k in range(tracks):
            self.chosen[k] = -1
            self.augment(k)
        return 0

    cdef void augment(self, Py_ssize_t source) noexcept:
        """Give one more track its best row, moving others along, or leave one of them without."""
        cdef Py_ssize_t track = source, loser = source, free = -1, count = 0, row, k
        cdef double base = 0, shortest = 0, distance  # `base` is the length of the path that ends by freeing `track`
        cdef Column* column
        self.waiting = 0
        while True:
            for k in range(<Py_ssize_t>self.ends.data[track], <Py_ssize_t>self.ends.data[track + 1]):
                row = self.edge(k).row
                column = self.columns + row
                distance = base - self.edge(k).worth + column.price
                if distance >= shortest or column.closed > source:
                    continue
                if column.reached <= source or distance < column.distance:
                    column.reached, column.distance, column.track, column.edge = source + 1, distance, track, k
                    if column.owner < 0:
                        shortest, free = distance, row
                    else:
                        self.push(Waiting(distance, row))
            while self.waiting and self.columns[self.heap[0].row].closed > source:
                self.pop()
            if not self.waiting or self.heap[0].distance >= shortest:
                break
            self.closed[count], column = self.heap[0].row, self.columns + self.heap[0].row
            column.closed, track, count = source + 1, column.owner, count + 1
            base = column.distance + self.edge(self.chosen[track]).worth - column.price
            if base < shortest:
                shortest, loser, free = base, track, -1
        for k in range(count):
            column = self.columns + self.closed[k]
            column.price += shortest - column.distance
        row = free
        if free < 0 and loser != source:
            row, self.chosen[loser] = self.edge(self.chosen[loser]).row, -1
        while row >= 0:
            column = self.columns + row
            column.owner, k = column.track, self.chosen[column.track]
            self.chosen[column.track], row = column.edge, self.edge(k).row if k >= 0 else -1

    cdef inline void push(self, Waiting new) noexcept:
        cdef Py_ssize_t place = self.waiting
        self.waiting += 1
        while place and self.heap[(place - 1) // 2].distance > new.distance:
            self.heap[place] = self.heap[(place - 1) // 2]
            place = (place - 1) // 2
        self.heap[place] = new

    cdef inline void pop(self) noexcept:
        self.waiting -= 1
        cdef Waiting last = self.heap[self.waiting]
        cdef Py_ssize_t place = 0, child = 1
        while child < self.waiting:
            child += child + 1 < self.waiting and self.heap[child + 1].distance < self.heap[child].distance
            if last.distance <= self.heap[child].distance:
                break
            self.heap[place] = self.heap[child]
            place, child = child, 2 * child + 1
        self.heap[place] = last


def best_matching(worth):
    """For each row of a dense matrix, the column that it is matched with, or -1. Only positive entries count."""
    cdef Py_ssize_t tracks = worth.shape[0], rows = worth.shape[1], i, j
    cdef const double* entries = doubles(worth, tracks * rows)
    cdef Assignment solver = Assignment()
    solver.reset()
    for i in range(tracks):
        for j in range(rows):
            if entries[i * rows + j] > 0:
                solver.add(j, entries[i * rows + j])
        solver.next_track()
    solver.solve(rows)
    return [solver.edge(solver.chosen[i]).row if solver.chosen[i] >= 0 else -1 for i in range(tracks)]
