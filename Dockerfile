# docker build -t idsm .
# docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/case" idsm mpirun -n 2 idsm reconstruct case.toml
FROM debian:13-slim

COPY system-packages.txt /opt/idsm/
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates python3-dev python3-venv $(grep -v '^#' /opt/idsm/system-packages.txt) \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/idsm/
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir /opt/idsm \
    && useradd --create-home --uid 1000 idsm \
    && install -d -o idsm /case \
    && install -d -m 1777 /var/cache/idsm

# The caches are outside the home folder, so that any --user can write to them.
ENV PATH=/opt/venv/bin:$PATH OMP_NUM_THREADS=1 XDG_CACHE_HOME=/var/cache/idsm MPLCONFIGDIR=/var/cache/idsm/matplotlib
USER idsm
WORKDIR /case
CMD ["mpirun", "-n", "2", "idsm", "demo", "eit"]
