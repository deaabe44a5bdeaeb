# OSRM for the compose profile `roads`: the same programs that `make roads` and the tests run.
FROM python:3.13-slim-trixie
WORKDIR /opt
COPY --chmod=755 deploy/osrm deploy/
RUN pip install --quiet --no-cache-dir uv \
    && UV_NO_CACHE=1 deploy/osrm install \
    && install --directory --owner 10001 --group 0 --mode 770 /prepared
USER 10001
