"""Benchmarks, outside the test run: ``python -m tests.benchmarks`` in the checkout."""
