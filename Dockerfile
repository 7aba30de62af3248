FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY adapters adapters
COPY config config
COPY daemon daemon
COPY optimizer optimizer
RUN python -m venv /opt/microgridd \
    && /opt/microgridd/bin/pip install --no-cache-dir --constraint requirements.lock .

FROM python:3.11-slim
RUN useradd --no-log-init --no-create-home --uid 10001 microgridd \
    && install --directory --owner microgridd /site /state
COPY --from=build /opt/microgridd /opt/microgridd
ENV PATH="/opt/microgridd/bin:$PATH" MICROGRIDD_STATE=/state MICROGRIDD_LOG_FORMAT=json
USER 10001
# The database. The site's files go into /site, which may be read-only.
VOLUME /state
WORKDIR /site
EXPOSE 9715
HEALTHCHECK --interval=30s --timeout=20s --start-period=60s CMD ["microgridd", "health", "site.toml"]
ENTRYPOINT ["microgridd"]
CMD ["run", "site.toml"]
