# docker build -t idsm .
# docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/case" idsm mpirun -n 2 idsm reconstruct case.toml
FROM mambaorg/micromamba:2-debian12-slim
USER root

# A driver for drawing without a display.
RUN apt-get update \
    && apt-get install -y --no-install-recommends libegl1 libgl1 libgl1-mesa-dri \
    && apt-get clean && rm -rf /var/lib/apt/lists/*

# One layer, since a file that a later one deletes still takes its room. gmsh's usual OpenCASCADE
# would bring FFmpeg and OpenVINO. VTK draws without Qt. Forms are plain C, so the compiler stays,
# without its other languages, its sanitisers and its locales, and no C++ header is needed.
COPY environment.yml /opt/idsm/
RUN micromamba create -y -p /opt/env -f /opt/idsm/environment.yml "occt=*=novtk*" \
    && micromamba remove -y -p /opt/env --force --no-prune-deps qt6-main libboost-headers libsanitizer \
    && micromamba clean -y --all --force-pkgs-dirs \
    && cd /opt/env \
    && rm -rf ./*-conda-linux-gnu/sysroot/usr/lib64/locale lib/gcc/*/*/include/c++ \
        libexec/gcc/*/*/cc1obj* libexec/gcc/*/*/lto1 lib/gcc/*/*/plugin lib/gcc/*/*/lib*san.a \
        lib/gcc/*/*/libstdc++*.a lib/*.a lib/cmake lib/vtk-*/hierarchy \
        include/opencascade include/vtk-* include/viskores-* include/eigen3 \
        share/doc share/gir-* share/locale share/man \
    && find lib/libvtk* lib/libviskores* lib/python3*/site-packages/vtkmodules -type f -name '*.so*' \
        -exec bin/*-conda-linux-gnu-strip --strip-unneeded {} +

COPY . /opt/idsm/
RUN /opt/env/bin/pip install --no-cache-dir /opt/idsm \
    && install -d -m 1777 /case /var/cache/idsm

# The caches are outside the home folder, so that any --user can write to them.
ENV PATH=/opt/env/bin:$PATH OMP_NUM_THREADS=1 XDG_CACHE_HOME=/var/cache/idsm MPLCONFIGDIR=/var/cache/idsm/matplotlib
USER $MAMBA_USER
WORKDIR /case
ENTRYPOINT []
CMD ["mpirun", "-n", "2", "idsm", "demo", "eit"]
