"""The four controllers as users see them, each with its design and its form in C."""
