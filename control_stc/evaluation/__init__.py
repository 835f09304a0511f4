"""Many runs on an executor, and their table."""
