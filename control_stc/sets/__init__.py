"""Contractive sets: the contract that they meet, and the exact, lifted, tube and vertex kinds."""
