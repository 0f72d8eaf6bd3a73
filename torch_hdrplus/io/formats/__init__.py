"""One reader for each kind of file. `detection.py` chooses among them."""
