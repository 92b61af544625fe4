"""Equations of physics, numbered by where the Feynman Lectures give them, with ranges to draw from.

They are in order of volume and chapter, and go in turn to the half that the search was tuned on and
to the half that was held out. Every input is uniform from 1 to 5 unless a range is given.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Equation:
    name: str
    inputs: str
    formula: str
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return self.inputs.split()


def _all(names: str, low: float, high: float) -> dict[str, tuple[float, float]]:
    return dict.fromkeys(names.split(), (low, high))


_SLOW = {"v": (1, 2), "c": (3, 10)}

EQUATIONS = (
    Equation(
        "I.6 normal density",
        "x s",
        "exp(-((x / s) ** 2) / 2) / (sqrt(2 * pi) * s)",
        _all("x s", 1, 3),
    ),
    Equation(
        "I.6 shifted normal",
        "x m s",
        "exp(-(((x - m) / s) ** 2) / 2) / (sqrt(2 * pi) * s)",
        _all("x m s", 1, 3),
    ),
    Equation("I.8 distance", "x1 x2 y1 y2", "sqrt((x2 - x1) ** 2 + (y2 - y1) ** 2)"),
    Equation(
        "I.9 gravitation",
        "G m1 m2 x1 x2 y1 y2 z1 z2",
        "G * m1 * m2 / ((x2 - x1) ** 2 + (y2 - y1) ** 2 + (z2 - z1) ** 2)",
        _all("G m1 m2 x2 y2 z2", 1, 2) | _all("x1 y1 z1", 3, 4),
    ),
    Equation("I.10 moving mass", "m v c", "m / sqrt(1 - (v / c) ** 2)", _SLOW),
    Equation("I.11 dot product", "x1 x2 x3 y1 y2 y3", "x1 * y1 + x2 * y2 + x3 * y3"),
    Equation("I.12 Coulomb force", "q1 q2 eps r", "q1 * q2 / (4 * pi * eps * r**2)"),
    Equation("I.12 point field", "q eps r", "q / (4 * pi * eps * r**2)"),
    Equation("I.12 Lorentz force", "q E B v a", "q * (E + B * v * sin(a))"),
    Equation("I.13 kinetic energy", "m u v w", "m * (u**2 + v**2 + w**2) / 2"),
    Equation("I.13 work of gravity", "G m1 m2 r1 r2", "G * m1 * m2 * (1 / r2 - 1 / r1)"),
    Equation("I.14 spring energy", "k x", "k * x**2 / 2"),
    Equation("I.15 Lorentz time", "x v c t", "(t - v * x / c**2) / sqrt(1 - (v / c) ** 2)", _SLOW),
    Equation("I.16 added speeds", "u v c", "(u + v) / (1 + u * v / c**2)"),
    Equation("I.18 centre of mass", "m1 m2 r1 r2", "(m1 * r1 + m2 * r2) / (m1 + m2)"),
    Equation("I.18 angular momentum", "m r v a", "m * r * v * sin(a)"),
    Equation("I.26 refraction", "n a", "arcsin(n * sin(a))", {"n": (0, 1)}),
    Equation("I.27 focal length", "d1 d2 n", "1 / (1 / d1 + n / d2)"),
    Equation("I.29 two waves", "x1 x2 a1 a2", "sqrt(x1**2 + x2**2 - 2 * x1 * x2 * cos(a1 - a2))"),
    Equation("I.30 grating", "I0 a n", "I0 * (sin(n * a / 2) / sin(a / 2)) ** 2"),
    Equation("I.32 Larmor power", "q a eps c", "(q * a) ** 2 / (6 * pi * eps * c**3)"),
    Equation("I.34 Doppler shift", "w v c", "w * (1 + v / c) / sqrt(1 - (v / c) ** 2)", _SLOW),
    Equation("I.37 interference", "I1 I2 d", "I1 + I2 + 2 * sqrt(I1 * I2) * cos(d)"),
    Equation("I.40 atmosphere", "n m g x k T", "n * exp(-m * g * x / (k * T))"),
    Equation(
        "I.41 black body",
        "w T h k c",
        "h * w**3 / (2 * pi**3 * c**2 * (exp(h * w / (2 * pi * k * T)) - 1))",
    ),
    Equation("I.44 isothermal work", "n k T V1 V2", "n * k * T * log(V2 / V1)"),
    Equation("I.47 speed of sound", "g p rho", "sqrt(g * p / rho)"),
    Equation(
        "I.50 second harmonic",
        "x w t a",
        "x * (cos(w * t) + a * cos(w * t) ** 2)",
        _all("x w t a", 1, 3),
    ),
    Equation("II.2 heat flow", "k T1 T2 A d", "k * (T2 - T1) * A / d"),
    Equation(
        "II.6 dipole field",
        "eps p a r",
        "3 * p * cos(a) * sin(a) / (4 * pi * eps * r**3)",
        _all("eps p a r", 1, 3),
    ),
    Equation(
        "II.11 polarisation",
        "n a eps E",
        "n * a * eps * E / (1 - n * a / 3)",
        _all("n a", 0, 1) | _all("eps E", 1, 2),
    ),
    Equation(
        "II.11 driven charge",
        "q E m w0 w",
        "q * E / (m * (w0**2 - w**2))",
        _all("q E m", 1, 3) | {"w0": (3, 5), "w": (1, 2)},
    ),
    Equation(
        "II.24 waveguide",
        "w c d",
        "sqrt((w / c) ** 2 - (pi / d) ** 2)",
        {"w": (4, 6), "c": (1, 2), "d": (2, 4)},
    ),
    Equation("II.34 magnetic moment", "q v r", "q * v * r / 2"),
    Equation(
        "II.35 spin density",
        "n mu B k T",
        "n / (exp(mu * B / (k * T)) + exp(-mu * B / (k * T)))",
        _all("n mu B k T", 1, 3),
    ),
    Equation("II.35 magnetisation", "n mu B k T", "n * mu * tanh(mu * B / (k * T))"),
    Equation(
        "III.9 transition",
        "p E t h w w0",
        "2 * pi * p * E * t / h * (sin((w - w0) * t / 2) / ((w - w0) * t / 2)) ** 2",
        _all("p E t h", 1, 3),
    ),
    Equation(
        "III.14 diode", "I0 q V k T", "I0 * (exp(q * V / (k * T)) - 1)", _all("q V k T", 1, 2)
    ),
    Equation("III.15 energy band", "U k d", "2 * U * (1 - cos(k * d))"),
    Equation("III.19 hydrogen levels", "m q h n eps", "-m * q**4 / (8 * (eps * h * n) ** 2)"),
)
TUNED, HELD_OUT = EQUATIONS[::2], EQUATIONS[1::2]
