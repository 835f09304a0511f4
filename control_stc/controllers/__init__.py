"""Problem 1, the reward, and the online and explicit controllers."""
