# From the repository's root: docker build -f deploy/Dockerfile -t aucd .
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=scratch

FROM ${BUILD_IMAGE} AS build
ARG PROFILE=release
SHELL ["/bin/bash", "-o", "pipefail", "-c"]
# Set this to the path of a checkout, so that cargo can reuse that checkout's target folder.
ARG SOURCE=/src
WORKDIR ${SOURCE}
COPY . .
# The image gets the binary, the C libraries that it links, and the CAs for TLS to Postgres.
RUN cargo install --locked --no-track --profile "${PROFILE}" --path crates/aucd --root /image/usr \
    && ldd /image/usr/bin/aucd | grep -o '/[^ ]*' | xargs cp --parents -L -t /image \
    && cp --parents -L /etc/ssl/certs/ca-certificates.crt /image \
    && install -D -m 0644 -t /image/usr/share/doc/aucd LICENSE-* \
    && install -d -m 1777 /image/tmp \
    && install -d -m 0700 /state/aucd

# hadolint ignore=DL3006
FROM ${RUNTIME_IMAGE}
COPY --from=build /image /
COPY --from=build --chown=65532:65532 /state /var/lib
USER 65532:65532
WORKDIR /var/lib/aucd
VOLUME /var/lib/aucd
# On this address gRPC starts only with TLS, or with AUCD_ALLOW_PLAINTEXT=true.
ENV PATH=/usr/bin AUCD_LISTEN=0.0.0.0:50051 AUCD_HTTP_LISTEN=0.0.0.0:9464
# gRPC, metrics, and then GSUP, Diameter and Nudm, which are off until each is given an address.
EXPOSE 50051 9464 4222 3868 7777
HEALTHCHECK --interval=10s --timeout=6s --start-period=30s \
    CMD ["aucd", "health", "--http", "127.0.0.1:9464"]
ENTRYPOINT ["aucd"]
CMD ["serve"]
