"""One reader for each kind of input. `dispatch.read` chooses among them."""
