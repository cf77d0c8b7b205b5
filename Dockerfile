FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X github.com/shingle-authz/shingle/cmd.version=${VERSION}" -o /out/shingle ./cmd/shingle \
    && mkdir -m 1777 /out/tmp

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/ /
USER 65532:65532
# This is not loopback, so the gateway starts only with tokens, mutual TLS or SHINGLE_ALLOW_ANONYMOUS.
ENV SHINGLE_LISTEN=:8480
WORKDIR /etc/shingle
EXPOSE 8480
ENTRYPOINT ["/shingle"]
CMD ["serve"]
