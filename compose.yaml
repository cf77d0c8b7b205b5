# The newsroom example on Postgres, Redis and NATS:
#   SHINGLE_TOKEN=... SHINGLE_ADMIN_TOKEN=... docker compose up --build
services:
  shingle:
    build: .
    ports: ["127.0.0.1:8480:8480"]
    volumes: ["./examples/newsroom:/etc/shingle:ro"]
    environment:
      SHINGLE_CONFIG: sql.yaml
      SHINGLE_TOKEN: ${SHINGLE_TOKEN:?choose a token for asking}
      SHINGLE_ADMIN_TOKEN: ${SHINGLE_ADMIN_TOKEN:?choose a token for administering}
      SHINGLE_REDIS: redis://redis:6379
      SHINGLE_NATS: nats://nats:4222
      NEWSROOM_KIND: postgres
      NEWSROOM_DSN: postgres://newsroom:newsroom@postgres/newsroom?sslmode=disable
    depends_on:
      postgres: { condition: service_healthy }
      redis: { condition: service_started }
      nats: { condition: service_started }

  postgres:
    image: postgres:15
    environment: { POSTGRES_USER: newsroom, POSTGRES_PASSWORD: newsroom }
    volumes: ["./examples/newsroom/data.sql:/docker-entrypoint-initdb.d/data.sql:ro"]
    healthcheck:
      # Over TCP, which opens only after data.sql has run.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, newsroom]
      interval: 1s
      retries: 60

  redis:
    image: redis:7
    command: [redis-server, --save, "", --maxmemory, 256mb, --maxmemory-policy, allkeys-lru]

  nats:
    image: nats:2
    command: [--jetstream, --store_dir, /data]
    volumes: ["nats:/data"]

volumes:
  nats:
