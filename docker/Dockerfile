# petscnet with Debian's PETSc and Open MPI. From the top of the checkout:
#
#     docker build -f docker/Dockerfile -t petscnet .
#
# BASE is any Debian or Ubuntu image whose Python is 3.11 or later.
ARG BASE=debian:12-slim
FROM ${BASE}

ENV LANG=C.UTF-8

# Outside every home folder: Apptainer runs as the calling user, with that user's home.
COPY . /opt/petscnet
RUN PIP_NO_CACHE_DIR=1 /opt/petscnet/run/setup --petsc system --no-dev \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* \
    && chmod -R a+rX /opt/petscnet \
    && useradd --create-home petscnet \
    && install -d -o petscnet -g petscnet /data

# Docker forbids one process to read another's memory, which Open MPI 4 tries by default. The
# packages in the home folder that Apptainer mounts must not shadow the image's.
ENV PATH=/opt/petscnet/.venv/bin:$PATH \
    OMPI_MCA_btl_vader_single_copy_mechanism=none \
    PYTHONNOUSERSITE=1

USER petscnet
WORKDIR /data
CMD ["petscnet", "-help"]
