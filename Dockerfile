# Any image will do that has glibc 2.35 or later, CA certificates, and Python 3.11 or later with venv.
ARG BASE_IMAGE=python:3.13-slim-trixie

FROM ${BASE_IMAGE} AS build
ENV UV_NO_CACHE=1 UV_COMPILE_BYTECODE=1 VIRTUAL_ENV=/opt/nearfar PATH=/opt/nearfar/bin:/opt/uv/bin:$PATH
WORKDIR /source

# The slow steps come first, and each copies only what it reads.
COPY pyproject.toml constraints.txt ./
RUN python3 -m venv --without-pip /opt/nearfar \
    && python3 -m venv /opt/uv \
    && pip install --quiet --no-cache-dir uv \
    && uv pip install --constraints constraints.txt --requirements pyproject.toml --extra s3

COPY --chmod=755 deploy/cpu-levels deploy/compile-kernels /opt/nearfar/bin/
COPY nearfar nearfar
COPY engine engine
# The package is not installed yet, so compile from the source. .dockerignore leaves this link out.
RUN ln -s ../engine nearfar/engine && NEARFAR_KERNEL_CACHE=/opt/nearfar/kernels compile-kernels

COPY README.md LICENSE ./
COPY compat compat
COPY app app
COPY --chmod=755 deploy/entrypoint deploy/health-check /opt/nearfar/bin/
RUN uv pip install --no-deps .

FROM ${BASE_IMAGE}
COPY --from=build /opt/nearfar /opt/nearfar
ENV PATH=/opt/nearfar/bin:$PATH \
    NEARFAR_HOST=0.0.0.0 \
    NEARFAR_DATA_DIR=/data \
    NEARFAR_KERNEL_CACHE=/opt/nearfar/kernels

# The import leaves bytecode for the standard library, which slim images omit and a container cannot write.
RUN useradd --uid 10001 --no-create-home --home-dir /nonexistent --shell /usr/sbin/nologin nearfar \
    && install --directory --owner 10001 --group 0 --mode 770 /data \
    && python -c "import nearfar.app.cli, nearfar.app.server.main"

USER 10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=10s --start-period=60s CMD ["health-check"]
ENTRYPOINT ["entrypoint"]
CMD ["serve"]
