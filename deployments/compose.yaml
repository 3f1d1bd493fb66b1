# The Prefect server on PostgreSQL, and a worker that serves the daily schedule. Copy env.example to .env first.
name: nowcast

x-image: &image
  image: infection-nowcast
  restart: unless-stopped
  init: true

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set it in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --username, prefect]
      interval: 5s
      retries: 12

  server:
    <<: *image
    build: ..
    entrypoint: [prefect, server, start, --host, 0.0.0.0]
    command: []
    depends_on:
      postgres: { condition: service_healthy }
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD}@postgres/prefect
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_AUTH:?Set it in .env, as user:password}
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /var/lib/nowcast/ui
      PREFECT_SERVER_ANALYTICS_ENABLED: "false"
      PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
      DO_NOT_TRACK: "1"
    ports:
      - 127.0.0.1:4200:4200
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 10s
      start_period: 2m

  worker:
    <<: *image
    pull_policy: never  # It runs the image that the server's entry builds.
    command: [serve]
    stop_grace_period: 1m
    depends_on:
      server: { condition: service_healthy }
    environment:
      PREFECT_API_URL: http://server:4200/api
      PREFECT_UI_URL: http://127.0.0.1:4200
      PREFECT_API_AUTH_STRING: ${PREFECT_AUTH}
      NOWCAST_WEBHOOK: ${NOWCAST_WEBHOOK:-}
      DELPHI_EPIDATA_KEY: ${DELPHI_EPIDATA_KEY:-}
      SOCRATA_APP_TOKEN: ${SOCRATA_APP_TOKEN:-}
    volumes:
      - ${CONFIG_FOLDER:?Set it in .env}:/etc/nowcast:ro
      - store:/var/lib/nowcast

volumes:
  postgres:
  store:
