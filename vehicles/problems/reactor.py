"""The unstable batch reactor of Walsh and Ye, a usual test of control over a network."""

from solvers import linear_model

A = [
    [1.38, -0.208, 6.715, -5.676],
    [-0.581, -4.29, 0, 0.675],
    [1.067, 4.273, -6.654, 5.893],
    [0.048, 4.273, 1.343, -2.104],
]
B = [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]]

Reactor = linear_model(A, B, Q=1, R=1, P="riccati")
