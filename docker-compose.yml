# docker compose up -d    the node, on the networks in .env
# docker compose up dev   a node with local chains instead
# Both start Prometheus and Grafana. See docs/start/server.md.
name: tollkeeper

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-health: &health
  interval: 10s
  timeout: 5s
  start_period: 60s

services:
  node:
    <<: *service
    build: .
    init: true
    read_only: true
    cap_drop: [ALL]
    env_file: .env
    # These win over .env.
    environment:
      HOST: 0.0.0.0
      PORT: "4022"
      DATA_DIR: /app/data
      DATABASE_URL: postgres://tollkeeper@postgres:5432/tollkeeper
      # Apart from the URL, so that it needs no escaping.
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env, as docs/start/server.md shows}
      REDIS_URL: redis://redis:6379
      METRICS_TOKEN: ${METRICS_TOKEN:?set it in .env, as docs/start/server.md shows}
    ports: ["127.0.0.1:4022:4022"]
    networks:
      default:
        aliases: [node.tollkeeper.internal]
      storage: {}
    depends_on:
      postgres: { condition: service_healthy }
      redis: { condition: service_healthy }
    stop_grace_period: 30s

  postgres:
    <<: *service
    image: postgres:18.6-bookworm
    # Each replica keeps connections of its own.
    command: [postgres, -c, max_connections=200]
    environment:
      POSTGRES_USER: tollkeeper
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env, as docs/start/server.md shows}
    volumes: ["postgres:/var/lib/postgresql"]
    networks: [storage]
    shm_size: 256mb
    healthcheck:
      <<: *health
      # By TCP: the server that makes a new database listens only on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=tollkeeper]
    stop_grace_period: 30s

  redis:
    <<: *service
    image: redis:8.2.9-alpine
    # Nothing is saved: the node makes lost jobs again from the ledger.
    command: [redis-server, --save, ""]
    networks: [storage]
    healthcheck:
      <<: *health
      test: [CMD, redis-cli, ping]

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    secrets: [metrics-token]
    volumes:
      - ./grafana/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  grafana:
    <<: *service
    image: grafana/grafana:12.3.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env, as docs/start/server.md shows}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/tollkeeper-settlements.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on:
      prometheus: { condition: service_healthy }
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

  dev:
    <<: *service
    profiles: [dev]
    build:
      context: .
      args: { OPTIONAL: include }
    command: [dev, --host, 0.0.0.0]
    restart: "no"
    init: true
    cap_drop: [ALL]
    environment:
      PORT: "4023"
    volumes: ["dev:/app/data"]
    # The node, the EVM chain and the Solana chain, under the same numbers as in dev.json.
    ports: ["127.0.0.1:4023-4025:4023-4025"]
    networks:
      default:
        aliases: [dev.tollkeeper.internal]
    depends_on: [grafana]
    stop_grace_period: 30s

networks:
  # Only the node can reach Postgres and Redis.
  storage:
    internal: true

volumes:
  postgres: {}
  prometheus: {}
  grafana: {}
  dev: {}

secrets:
  metrics-token:
    environment: METRICS_TOKEN
