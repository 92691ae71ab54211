"""Gaussian processes: classification that ranks features, and regression in time that gives derivatives."""

from foreshock_trainer.maths.gp.ard import ArdFit, fit_ard
from foreshock_trainer.maths.gp.regression import TimeKernel, dense_derivative, fit_time_kernel, series_derivative

__all__ = ["ArdFit", "TimeKernel", "dense_derivative", "fit_ard", "fit_time_kernel", "series_derivative"]
