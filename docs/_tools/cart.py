import numpy as np

import covnum as cn

A = np.array([[1, 0.1], [0, 1]])  # position and velocity, every 0.1 s
B = np.array([[0.005], [0.1]])  # the input is an acceleration
G = np.array([[0], [0.02]])  # noise shakes the velocity
system = cn.System(A, B, G, steps=40)

start = cn.Gaussian(mean=[-5, 0], cov=np.diag([0.5, 0.3]) ** 2)
target = cn.Gaussian(mean=[0, 0], cov=np.diag([0.1, 0.1]) ** 2)
problem = cn.Problem(system, start, target)
solution = cn.solve(problem)
