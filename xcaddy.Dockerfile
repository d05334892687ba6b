# docker build -f xcaddy.Dockerfile --build-arg COMMIT="$(git rev-parse --short=12 HEAD)" -t authgate .
#
# release/check runs the RUN lines without Docker, so they keep to relative paths.

FROM golang:1.26.8 AS build
WORKDIR /src
RUN CGO_ENABLED=0 GOBIN="$PWD/bin" go install -trimpath github.com/caddyserver/xcaddy/cmd/xcaddy@v0.4.5
COPY go.mod go.sum ./
RUN go mod download
# xcaddy starts from the versions that Caddy requires, and some are older than ours.
RUN go -C "$(go list -m -f '{{.Dir}}' github.com/caddyserver/caddy/v2)" mod download
COPY . .
# For `caddy version`.
ARG COMMIT
# The module is not published, so xcaddy gets no proxy to look it up in: only
# the modules that were downloaded, and verified, above. Its `go mod tidy -e`
# lists some that only tests of libraries need as missing, which does no harm.
RUN GOPROXY="file://$(go env GOMODCACHE)/cache/download" GOSUMDB=off \
    XCADDY_GO_BUILD_FLAGS="-trimpath -tags nobadger,nomysql,nopgx -ldflags '-w -s -X github.com/authgate/authgate/caddymodule.commit=$COMMIT'" \
    bin/xcaddy build v2.11.9 --output bin/caddy \
    --with github.com/authgate/authgate/caddymodule \
    --replace github.com/authgate/authgate=.
# cmd/caddy links the same libraries, unless you add a plugin above: import that there too.
RUN CGO_ENABLED=0 release/notices -tags nobadger,nomysql,nopgx ./cmd/caddy >bin/THIRD_PARTY_NOTICES
RUN mkdir -p writable/data writable/tmp

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/bin/caddy /usr/bin/caddy
COPY --from=build /src/bin/THIRD_PARTY_NOTICES /usr/share/doc/authgate/
COPY --from=build --chown=10001:10001 /src/writable/ /
USER 10001:10001
# The store, generated keys and certificates.
ENV XDG_DATA_HOME=/data XDG_CONFIG_HOME=/data
VOLUME /data
# More memory for fewer collections. GOMEMLIMIT stays unset: Caddy then takes nine
# tenths of the container's memory, which fits where no fixed number does.
ENV GOGC=400
WORKDIR /etc/authgate
EXPOSE 8080
ENTRYPOINT ["/usr/bin/caddy"]
CMD ["run", "--config", "/etc/authgate/Caddyfile"]
