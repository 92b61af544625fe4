"""A boat on a lake. The state is east, north, heading (from east towards north) and speed."""

import numpy as np

WHEEL_SCALE = 1.0  # what the paddle wheel reads at 1 m/s


def start(beacon, wheel):
    east, north = beacon[0] * np.cos(beacon[1]), beacon[0] * np.sin(beacon[1])
    return np.array([east, north, 0.0, wheel])


def move(x, dt, gyro):
    heading, speed = x[2], x[3]
    return x + dt * np.array([speed * np.cos(heading), speed * np.sin(heading), gyro, 0.0])


def observe_beacon(x):
    return np.array([np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])])


def observe_wheel(x):
    return WHEEL_SCALE * x[3]


def estimate(x):
    return x[:2]
