"""Steer a nonlinear plant by solving a sequence of linear problems."""
