"""Scoring stored nowcasts, as in the paper's sections 4 and 6."""
