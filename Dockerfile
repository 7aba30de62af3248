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
RUN useradd --system --uid 10001 microgridd && install --directory --owner microgridd /site
COPY --from=build /opt/microgridd /opt/microgridd
ENV PATH="/opt/microgridd/bin:$PATH"
USER 10001
# The site's files, and the database beside them.
VOLUME /site
WORKDIR /site
ENTRYPOINT ["microgridd"]
CMD ["run", "site.toml"]
