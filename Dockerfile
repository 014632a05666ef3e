FROM debian:bookworm-slim

# Debian keeps only the newest build of a package, so a pinned version would soon fail to install.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates python3 python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/stoker \
    && useradd --uid 10001 --user-group --no-log-init --home-dir /var/lib/stoker --shell /usr/sbin/nologin stoker \
    && install -d -o stoker -g stoker -m 0750 /var/lib/stoker

ENV PATH=/opt/stoker/bin:/usr/local/bin:/usr/bin:/bin LANG=C.UTF-8 PYTHONUNBUFFERED=1

WORKDIR /usr/src/stoker
# Every dependency has a wheel for amd64 and for arm64, so no compiler is needed.
COPY config/deploy/requirements.txt scripts/slim-image ./
RUN pip install --no-cache-dir --only-binary :all: --requirement requirements.txt && python slim-image

COPY pyproject.toml README.md LICENSE ./
COPY adapters adapters
COPY controller controller
COPY sim sim
COPY stoker stoker
RUN pip install --no-cache-dir --no-deps . && pip check

USER 10001:10001
WORKDIR /var/lib/stoker
VOLUME /var/lib/stoker
EXPOSE 8080

# It asks the operator's page, so the plant file needs connections.web on this port.
ENV STOKER_WEB_PORT=8080
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h, os, sys; c = h.HTTPConnection('127.0.0.1', int(os.environ['STOKER_WEB_PORT']), timeout=5); c.request('GET', '/healthz'); sys.exit(c.getresponse().status != 200)"]

ENTRYPOINT ["stoker"]
CMD ["run", "/etc/stoker/plant.yaml", "--state", "/var/lib/stoker"]
