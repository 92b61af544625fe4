# The lower layers of the worker's image: Python, libseccomp and the compiled packages.
#
# The sandbox builds this itself. It supplies requirements.txt, pinned to the host's versions, and
# adds the pure-Python packages on top, so that editing them does not repeat this build.
# A different base needs python3 with pip, libseccomp2 and libstdc++6.
ARG BASE=python:3.11-slim-bookworm
FROM ${BASE}
# First, so that what a failed build leaves behind is pruned too.
LABEL evolver.sandbox.layer=base

COPY context /build
RUN ["python3", "-m", "pip", "install", "--no-cache-dir", "--disable-pip-version-check", \
     "--only-binary=:all:", "--no-deps", "--target=/opt/packages", "-r", "/build/requirements.txt"]

# Fail here, where the cause is plain, and not when the first worker starts.
RUN ["python3", "-c", "import ctypes; ctypes.CDLL('libseccomp.so.2')"]

USER 65534:65534
