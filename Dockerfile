ARG BUILD_IMAGE=rust:1.95

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY . .
# Linked statically, so that the image needs nothing else.
RUN cargo rustc --locked --release --package shardring --bin shardring -- -C target-feature=+crt-static \
    && cp target/release/shardring /shardring

FROM scratch
COPY --from=build /shardring /shardring
USER 65532:65532
ENTRYPOINT ["/shardring"]
CMD ["operator"]
