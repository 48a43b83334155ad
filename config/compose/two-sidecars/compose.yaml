# Caddy, two sidecars on one Postgres, and the sample app. Make the secrets once, in this folder, and keep them:
#
#   (umask 077; printf '%s=%s\n' POSTGRES_PASSWORD "$(openssl rand -hex 32)" SIGN_IN_KEY "$(openssl rand -hex 32)" >.env)
#   docker compose up -d

services:
  # It needs no list of sidecars: Docker resolves "admin-auth" to those that are running.
  proxy:
    extends: { file: ../../../compose.yaml, service: proxy }

  admin-auth:
    image: ${ADMIN_AUTH_IMAGE:-admin-auth:local}
    build: { context: ../../.., args: { RUST_IMAGE: "${RUST_IMAGE:-}" } }
    deploy: { replicas: 2 }
    restart: always
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    environment:
      ADMIN_AUTH_CONFIG: /etc/admin-auth/postgres.toml
      PGPASSWORD: ${POSTGRES_PASSWORD:?make .env as the top of compose.yaml shows}
      SIGN_IN_KEY: ${SIGN_IN_KEY:?make .env as the top of compose.yaml shows}
    volumes: ["../admin-auth:/etc/admin-auth:ro"]
    # It keeps nothing there, and would otherwise get a new nameless volume each time.
    tmpfs: ["/data:uid=65532"]
    networks: [auth, database]
    depends_on:
      postgres: { condition: service_healthy }

  postgres:
    image: ${POSTGRES_IMAGE:-postgres:17}
    restart: always
    environment:
      # postgres:18 would keep its data in another folder, outside the volume. With this, every version looks in the
      # volume, and refuses to start on the files of another version. docs/deploy.md shows how to move them to 18.
      PGDATA: /var/lib/postgresql/data
      POSTGRES_USER: admin_auth
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?make .env as the top of compose.yaml shows}
    volumes: ["postgres:/var/lib/postgresql/data"]
    networks: [database]
    # Over TCP, since the server that sets up a new volume answers on the socket and then stops.
    healthcheck: { test: [CMD, pg_isready, -h, 127.0.0.1, -U, admin_auth], interval: 2s, retries: 60 }

  app:
    extends: { file: ../../../compose.yaml, service: app }

networks:
  auth:
  app:
  database: { internal: true }

volumes:
  postgres:
