# A binary heap of small integers, least key first, whose keys can change.

cdef struct Heap:
    int size
    int* items
    int* places  # of each item, or -1
    double* keys  # by place


cdef inline void heap_settle(Heap* heap, int place, int item, double key) noexcept nogil:
    cdef int other
    while place > 0 and key < heap.keys[(place - 1) >> 1]:
        other = (place - 1) >> 1
        heap.items[place], heap.keys[place] = heap.items[other], heap.keys[other]
        heap.places[heap.items[place]] = place
        place = other
    while 2 * place + 1 < heap.size:
        other = 2 * place + 1
        other += other + 1 < heap.size and heap.keys[other + 1] < heap.keys[other]
        if heap.keys[other] >= key:
            break
        heap.items[place], heap.keys[place] = heap.items[other], heap.keys[other]
        heap.places[heap.items[place]] = place
        place = other
    heap.items[place], heap.keys[place], heap.places[item] = item, key, place


cdef inline void heap_set(Heap* heap, int item, double key) noexcept nogil:
    if heap.places[item] < 0:
        heap.places[item] = heap.size
        heap.size += 1
    heap_settle(heap, heap.places[item], item, key)


cdef inline void heap_remove(Heap* heap, int item) noexcept nogil:
    cdef int place = heap.places[item]
    if place >= 0:
        heap.places[item] = -1
        heap.size -= 1
        if place < heap.size:
            heap_settle(heap, place, heap.items[heap.size], heap.keys[heap.size])


cdef inline int heap_pop(Heap* heap) noexcept nogil:
    cdef int item = heap.items[0]
    heap_remove(heap, item)
    return item


cdef inline void heap_clear(Heap* heap) noexcept nogil:
    while heap.size:
        heap.size -= 1
        heap.places[heap.items[heap.size]] = -1
