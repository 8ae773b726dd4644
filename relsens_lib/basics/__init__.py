"""The floor of the library: tools that every other package may use, and that know nothing of those."""
