"""The command `init` writes this problem file."""

PROBLEM_TEMPLATE = """\
# A problem for parallel-ais. It runs as it stands:
#     parallel-ais run THIS_FILE --out my-run
# Without [dynamics], it is dX = -M grad V dt + sqrt(2 M / beta) dW, with M the mobility.
# The diffusion coefficient is M / beta.

[system]
beta = 3.0                      # or kT, in the potential's unit of energy
coordinates = ["x", "y"]

# Mathematics, not Python: + - * / ^ ** exp log sqrt sin cos tanh abs min max pi ...
potential = "height*(x^2 - 1)^2 + stiffness*y^2"

# Or a function in a file beside this one: a batched torch function or module,
# or a numba function of one point, with or without its gradient.
#   potential = "my_system.py:energy"
#   gradient = "my_system.py:gradient"

# Optional:
# periodic = { y = ["-pi", "pi"] }     # the potential must have this period
# bounds = { x = [-2, inf] }           # reflecting walls
# mobility = [1.0, 0.5]                # or masses; 1 unless given
# path = [[-1, 0], [0, 0.2], [1, 0]]   # a first guess from A to B, or a table's file name

[parameters]                    # change one with --set parameters.height=6
height = 5.0
stiffness = 2.0

# Conditions take < > and or not, and ranges such as -1.2 < x < -0.8.
[states.A]
condition = "(x + 1)^2 + y^2 < 0.2^2"
start = [-1, 0]                 # any point in the state, best near its minimum

[states.B]
condition = "x > 0.9"
start = [1, 0]

# Inertia, with the masses of [system] and no mobility:
# [dynamics]
# kind = "langevin"
# friction = 1.0

# What the network sees, if not the coordinates:
# [features]
# formulas = ["x", "y^2"]
"""
