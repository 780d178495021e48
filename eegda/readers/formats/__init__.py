"""Private: one module per kind of file. Each `read(path, ...)` gives a `Signal`."""
