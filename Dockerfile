# docker build -t idsm .
# docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/case" idsm mpirun -n 2 idsm reconstruct case.toml
FROM mambaorg/micromamba:2-debian12-slim
USER root

# A driver for drawing without a display.
RUN apt-get update \
    && apt-get install -y --no-install-recommends libegl1 libgl1 libgl1-mesa-dri \
    && rm -rf /var/lib/apt/lists/*

COPY environment.yml /opt/idsm/
RUN micromamba create -y -p /opt/env -f /opt/idsm/environment.yml && micromamba clean -y --all

COPY . /opt/idsm/
RUN /opt/env/bin/pip install --no-cache-dir /opt/idsm \
    && install -d -m 1777 /case /var/cache/idsm

# The caches are outside the home folder, so that any --user can write to them.
ENV PATH=/opt/env/bin:$PATH OMP_NUM_THREADS=1 XDG_CACHE_HOME=/var/cache/idsm MPLCONFIGDIR=/var/cache/idsm/matplotlib
USER $MAMBA_USER
WORKDIR /case
ENTRYPOINT []
CMD ["mpirun", "-n", "2", "idsm", "demo", "eit"]
