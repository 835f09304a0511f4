"""What a run learns from the errors of its predictions. None of it bears on the guarantee."""
