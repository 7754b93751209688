# The image names are written in full, because podman and buildah have no default registry.
FROM docker.io/library/rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin modrack

FROM docker.io/library/debian:bookworm-slim
COPY --from=build /source/target/release/modrack /usr/bin/modrack
COPY config/debian/rack.toml /etc/modrack/rack.toml
COPY LICENSE-APACHE LICENSE-MIT /usr/share/doc/modrack/
# modrack does not run as root, so it can listen on port 502 only if its file has the capability.
# Set-user-ID bits are removed, because a pod that opens the node's serial devices is privileged and
# cannot forbid their use.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libcap2-bin \
    && rm -rf /var/lib/apt/lists/* \
    && setcap cap_net_bind_service=ep /usr/bin/modrack \
    && find / -xdev -type f -perm /6000 -exec chmod a-s {} + \
    && install -d -o 65532 -g 65532 -m 750 /var/lib/modrack
USER 65532:65532
ENV MODRACK_RACK__LISTEN=0.0.0.0:9502
EXPOSE 9502
VOLUME /var/lib/modrack
ENTRYPOINT ["/usr/bin/modrack"]
CMD ["run", "--config", "/etc/modrack/rack.toml", "--state-dir", "/var/lib/modrack"]
