"""Gaussian-process margins: labels, training, model files and prediction."""
