"""The three kinds of contractive set, and how one is chosen and built."""
