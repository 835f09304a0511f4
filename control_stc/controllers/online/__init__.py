"""The paper's online controller, Algorithm 1."""
