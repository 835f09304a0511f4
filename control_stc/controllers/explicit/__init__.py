"""The paper's explicit controller, Algorithm 2."""
