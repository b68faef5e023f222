"""The elimination of dense fronts, by threads and by ranks. Dissection and the top of the paper's scheme use it."""
