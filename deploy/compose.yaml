name: tiergate

x-gateway: &gateway
  build: ..
  restart: unless-stopped
  depends_on:
    postgres: { condition: service_healthy }
  volumes: [shared:/shared]
  environment:
    TIERGATE_DATABASE_URL: postgres://tiergate:${POSTGRES_PASSWORD:?set it in .env}@postgres/tiergate
    TIERGATE_REDIS_URL: redis://redis
    TIERGATE_SECRET_KEY: ${TIERGATE_SECRET_KEY:?set it in .env}
    TIERGATE_SHARED_DIR: /shared
    TIERGATE_BASE_URL: http://127.0.0.1:8080
    TIERGATE_TRUSTED_PROXIES: 172.29.87.0/24

services:
  gateway1: *gateway
  gateway2: *gateway
  gateway3: *gateway
  nginx:
    image: nginx:stable
    depends_on: [gateway1, gateway2, gateway3]
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./nginx.conf:/etc/nginx/conf.d/default.conf:ro"]
  postgres:
    image: postgres:15
    volumes: [postgres:/var/lib/postgresql/data]
    environment:
      POSTGRES_USER: tiergate
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1]
      interval: 2s
      retries: 30
  redis:
    image: redis:7
    command: [redis-server, --save, ""]

networks:
  default:
    ipam:
      config: [subnet: 172.29.87.0/24]

volumes:
  postgres:
  shared:
