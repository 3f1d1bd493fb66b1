FROM python:3.11-slim-bookworm

ENV PYTHONUNBUFFERED=1 \
    NOWCAST_STORE=/var/lib/nowcast/store \
    NUMBA_CACHE_DIR=/var/lib/nowcast/compiled \
    PREFECT_HOME=/var/lib/nowcast/prefect

WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY nowcast nowcast
COPY storage storage
COPY flows flows
RUN pip install --no-cache-dir --constraint constraints.txt . \
    && useradd --uid 10001 --create-home nowcast \
    && install --directory --owner nowcast /var/lib/nowcast

USER 10001
VOLUME /var/lib/nowcast
# Mount the folder with nowcast.toml, and any files that it names, here.
WORKDIR /etc/nowcast

# Unhealthy once the newest run has failed or is overdue. The first run may be a day away.
HEALTHCHECK --interval=10m --timeout=30s --start-period=26h --retries=1 CMD ["nowcast", "status"]

ENTRYPOINT ["nowcast"]
CMD ["serve"]
