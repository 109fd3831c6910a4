FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --locked --release

FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 10001 tiergate && install -d -o tiergate -m 700 /data /shared
COPY --from=build /source/target/release/tiergate /usr/local/bin/
USER tiergate
ENV TIERGATE_DATA_DIR=/data TIERGATE_LISTEN=0.0.0.0:8787
VOLUME /data
EXPOSE 8787
ENTRYPOINT ["tiergate"]
CMD ["serve"]
