"""Tables as people save them, in CSV or xlsx, and the encodings of their text."""
