"""The C code of `mpc`: its tables, and what single precision does to its guarantee."""
