FROM debian:bookworm-slim
COPY busloom_*.deb /tmp/
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl jq tzdata \
        /tmp/busloom_*_"$(dpkg --print-architecture)".deb \
    && rm -rf /var/lib/apt/lists/* /tmp/busloom_*.deb
COPY entrypoint start-addon /usr/local/bin/
# A copy over a network share loses the modes.
RUN chmod 755 /usr/local/bin/entrypoint /usr/local/bin/start-addon
ENV BUSLOOM_CONFIG=/config/busloom.toml STATE_DIRECTORY=/data/state
ENV ADDON_OPTIONS=/data/options.json SUPERVISOR_URL=http://supervisor
CMD ["start-addon"]
