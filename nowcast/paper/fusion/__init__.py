"""Sensor fusion by regression, ridge, lasso and KF-SF (Jahja et al., section 5.3). `fit.fuse` is the way in."""
