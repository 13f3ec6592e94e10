# From the root of the source: docker build -f deploy/docker/Dockerfile -t busloom .
FROM rust:1.95-bookworm AS build
RUN apt-get update && apt-get install -y --no-install-recommends python3
WORKDIR /source
COPY . .
RUN make install DESTDIR=/stage

FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates tzdata \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --groups dialout --home-dir /data busloom \
    && install -d -o busloom -g busloom /data
COPY --from=build /stage/usr/local /usr/local
COPY deploy/docker/entrypoint /usr/local/bin/entrypoint
ENV BUSLOOM_CONFIG=/data/busloom.toml STATE_DIRECTORY=/data/state
VOLUME /data
USER busloom
ENTRYPOINT ["entrypoint"]
CMD ["run"]
