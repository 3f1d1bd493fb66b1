"""Solvers for the deconvolution, one algorithm a file. `problem` states what they solve and `exact` chooses one."""
